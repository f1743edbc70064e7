// What all the pages of one cell share: its heading, whether its figures are old, and the time that they cover.

import { address, addressWith, asked } from "./address.js";
import { html } from "./dom.js";
import { count, duration, sentence } from "./format.js";
import { badge } from "./widgets.js";

const SILENT_AFTER_S = 5;
const SILENT_AFTER_SLOTS = 3; // for a cell whose slots last seconds
const FEW_WARNINGS = 3;

// A base station's cell stays one while it is empty, so that its history can still be seen.
export const hasFlows = (cell) => cell.rate !== null || (cell.arm_count === 0 && cell.template?.model.kind === "flow");

// An earlier release did not store the time of a cell's last report.
const age = (cell) => (cell.seconds_since_report === null ? "an unknown time" : duration(cell.seconds_since_report));

export const isSilent = (cell) =>
  cell.last_slot !== null &&
  (cell.seconds_since_report ?? Infinity) > Math.max(SILENT_AFTER_S, (SILENT_AFTER_SLOTS * cell.slot_ms) / 1000);

export function reporting(cell) {
  if (isSilent(cell)) return badge("bad", `Silent for ${age(cell)}`);
  return cell.last_slot === null ? badge("plain", "No report yet") : badge("good", "Reporting");
}

// The time that a figure of the present covers, and the time that a recent mean does.
export const now = (cell) => (isSilent(cell) ? `${age(cell)} ago` : "now");

export function recently(cell) {
  const window = duration(cell.window_seconds);
  return isSilent(cell) ? `over about ${window}, ${now(cell)}` : `over about the last ${window}`;
}

// A page of `cell`. `tab` is "cell" or "learning", or null on the page of `arm`.
export function frame(cell, { tab, arm, badges = [] }, ...content) {
  const link = (text, fields, current) => html("a", { href: address(fields), "aria-current": current }, text);
  const trail = [link("All cells", {}), " / ", arm && link(cell.name, { cell: cell.name }), arm && " / "];
  const tabs = [
    link("Cell", { cell: cell.name }, tab === "cell"),
    link("Learning", { cell: cell.name, view: "learning" }, tab === "learning"),
  ];
  const silence = `The cell has had no report for ${age(cell)}, so these figures are that old. Check its controller.`;
  return [
    html("nav", { "aria-label": "Trail" }, ...trail),
    html(
      "div",
      { class: "heading" },
      html("h1", {}, arm ?? cell.name),
      html("span", { id: "state" }, !arm && reporting(cell), ...badges),
      tab && html("nav", { class: "choice", "aria-label": "Pages of the cell" }, ...tabs),
    ),
    isSilent(cell) && html("p", { id: "silence", class: "notice bad" }, silence),
    html("div", { class: "stack" }, ...content),
  ];
}

export function warningList(warnings) {
  const shown = asked().warnings === "all" ? warnings : warnings.slice(0, FEW_WARNINGS);
  const more = html("a", { href: addressWith({ warnings: "all" }) }, `Show all ${count(warnings.length)} warnings`);
  const items = [...shown.map(sentence), ...(shown.length < warnings.length ? [more] : [])];
  return items.length > 0 && html("ul", { id: "warnings", class: "notice" }, ...items.map((item) => html("li", {}, item)));
}
