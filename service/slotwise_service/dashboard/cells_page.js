// All cells, with those in trouble first.

import { address, asked, askedOffset } from "./address.js";
import { get } from "./api.js";
import { isSilent, now, reporting } from "./cell_frame.js";
import { html } from "./dom.js";
import { count, mbps, NONE, plural, sentence } from "./format.js";
import { bar, card, controls, figures, lines, pager, remark, searchBox, table } from "./widgets.js";

const ROWS = 50;

// What is wrong with a cell, the gravest first, as [how much, the reason in words].
function symptoms(cell) {
  const arms = (amount, text) => [cell.arm_count && amount, `${plural(amount, "arm")} ${text}${isSilent(cell) ? `, ${now(cell)}` : ""}`];
  return [
    [isSilent(cell) && cell.arm_count > 0 ? 1 : 0, "Its controller has stopped reporting"],
    arms(cell.starved_arms, "starved"),
    arms(cell.suspended_arms, "with a promise suspended"),
    arms(cell.arms_short, "missing a promise"),
    [cell.slices_short.length, `${plural(cell.slices_short.length, "slice")} under the floor: ${cell.slices_short.join(", ")}`],
    [cell.plan_warnings.length, cell.plan_warnings.map(sentence).join(" ")],
  ];
}

const reasons = (cell) => symptoms(cell).filter(([amount]) => amount > 0).map(([, reason]) => reason);

// Cells are ordered by which symptoms they have, and not by the amounts, so that rows stay where they are.
const gravity = (cell) => symptoms(cell).reduce((sum, [amount]) => 2 * sum + (amount > 0), 0);

const byName = new Intl.Collator("en", { numeric: true }).compare;
const inOrder = (a, b) => gravity(b) - gravity(a) || !a.arm_count - !b.arm_count || byName(a.name, b.name);

export function cellTable(cells) {
  const figure = (cell, ...content) => html("span", { class: isSilent(cell) && "old" }, ...content);
  const blocks = (cell) => figure(cell, ...bar(cell.airtime, [], 1));
  const columns = [
    { name: "Cell", value: ({ name }) => html("a", { class: "name", href: address({ cell: name }) }, name) },
    { name: "Controller", value: reporting },
    { name: "Trouble", value: (cell) => lines(reasons(cell).map((text) => html("span", { class: "prose bad" }, text))) },
    { name: "Arms", value: (cell) => count(cell.arm_count), numeric: true },
    { name: "Throughput", value: (cell) => (cell.rate === null ? NONE : figure(cell, mbps(cell.rate))), numeric: true, optional: true },
    { name: "Blocks in use", value: (cell) => (cell.airtime === null ? NONE : blocks(cell)), optional: true },
    { name: "Policy", value: (cell) => cell.policy },
  ];
  return table(columns, cells.toSorted(inOrder));
}

export const namedLike = (cells, text) => cells.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));

export function cellsPage() {
  async function load() {
    const { cells } = await get("cells");
    const matching = namedLike(cells, asked().filter ?? "").sort(inOrder);
    const offset = askedOffset() < matching.length ? askedOffset() : 0;
    const troubled = cells.filter((cell) => gravity(cell) > 0).length;
    const silent = cells.filter((cell) => isSilent(cell) && cell.arm_count > 0).length;
    return [
      html("div", { class: "heading" }, html("h1", {}, "All cells")),
      html(
        "div",
        { class: "stack" },
        figures([
          ["Cells", count(cells.length), "now"],
          ["In trouble", count(troubled), "cells, now", troubled > 0],
          ["Silent", count(silent), "cells with arms, now", silent > 0],
          ["Arms", count(cells.reduce((sum, cell) => sum + cell.arm_count, 0)), "in all cells, now"],
        ]),
        card(
          "cells",
          "Cells",
          "Those in trouble are first. Throughput and blocks are running means over about the cell's window, by default 1 s.",
          controls(searchBox("filter", "Filter cells by name")),
          cellTable(matching.slice(offset, offset + ROWS)) || remark("No cell has such a name."),
          pager(offset, ROWS, matching.length),
        ),
      ),
    ];
  }
  return { title: "All cells", everyMs: 3000, load };
}
