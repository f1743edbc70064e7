// What all the pages of one cell share: its heading, whether its figures are old, and the time that they cover.

import { address } from "./address.js";
import { html } from "./dom.js";
import { duration } from "./format.js";
import { badge } from "./widgets.js";

const SILENT_AFTER_S = 5;
const SILENT_AFTER_SLOTS = 3; // for a cell whose slots last seconds

export const hasFlows = (cell) => cell.rate !== null;

export const isSilent = (cell) =>
  cell.seconds_since_report > Math.max(SILENT_AFTER_S, (SILENT_AFTER_SLOTS * cell.slot_ms) / 1000);

export function reporting(cell) {
  if (isSilent(cell)) return badge("bad", `Silent for ${duration(cell.seconds_since_report)}`);
  if (cell.seconds_since_report !== null) return badge("good", "Reporting");
  return badge("plain", cell.last_slot === null ? "No report yet" : "No recent report");
}

// The time that a figure of the present covers, and the time that a recent mean does.
export const now = (cell) => (isSilent(cell) ? `${duration(cell.seconds_since_report)} ago` : "now");

export function recently(cell) {
  const window = duration(cell.window_seconds);
  return isSilent(cell) ? `over ${window}, ${now(cell)}` : `over the last ${window}`;
}

// A page of `cell`. `tab` is "cell" or "learning", or null on the page of `arm`.
export function frame(cell, { tab, arm, badges = [] }, ...content) {
  const link = (text, fields, current) => html("a", { href: address(fields), "aria-current": current }, text);
  const trail = [link("All cells", {}), " / ", arm && link(cell.name, { cell: cell.name }), arm && " / "];
  const tabs = [
    link("Cell", { cell: cell.name }, tab === "cell"),
    link("Learning", { cell: cell.name, view: "learning" }, tab === "learning"),
  ];
  const silence =
    `This cell has had no report for ${duration(cell.seconds_since_report ?? 0)}, so its figures are that old. ` +
    "Check its controller.";
  return [
    html("nav", { "aria-label": "Trail" }, ...trail),
    html(
      "div",
      { class: "heading" },
      html("h1", {}, arm ?? cell.name),
      html("span", { id: "state" }, reporting(cell), ...badges),
      tab && html("nav", { class: "choice", "aria-label": "Pages of the cell" }, ...tabs),
    ),
    isSilent(cell) && html("p", { id: "silence", class: "notice bad" }, silence),
    html("div", { class: "stack" }, ...content),
  ];
}

export const warningList = (warnings) =>
  warnings.length > 0 && html("ul", { id: "warnings", class: "notice" }, ...warnings.map((text) => html("li", {}, text)));
