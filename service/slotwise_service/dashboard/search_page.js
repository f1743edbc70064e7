// A search of all cells, by a part of an arm's id, user or slice, or of a cell's name.

import { address } from "./address.js";
import { get } from "./api.js";
import { armTables } from "./arm_tables.js";
import { isSilent, reporting } from "./cell_frame.js";
import { cellTable, namedLike } from "./cells_page.js";
import { html } from "./dom.js";
import { clock, count, duration, plural } from "./format.js";
import { card, remark } from "./widgets.js";

const ROWS = 10; // for each cell
const MOST_CELLS = 50; // the search stops once so many cells have a match
const AT_ONCE = 4;
const OLD_AFTER_S = 15;

async function searchCells(cells, text) {
  const waiting = cells.filter(({ arm_count }) => arm_count > 0);
  const found = [];
  async function searchOne(cell) {
    try {
      return { cell, ...(await get("arms", { cell: cell.name, search: text, order: "trouble", limit: ROWS })) };
    } catch (error) {
      if (error.status === 404) return { total: 0 }; // The cell has been deleted since it was listed.
      throw error;
    }
  }
  while (waiting.length && found.length < MOST_CELLS) {
    const replies = await Promise.all(waiting.splice(0, AT_ONCE).map(searchOne));
    found.push(...replies.filter(({ total }) => total > 0));
  }
  return { found, unsearched: waiting.length, time: Date.now() / 1000 };
}

function resultCard({ cell, arms, total }, text) {
  const link = (label) => html("a", { class: "name", href: address({ cell: cell.name, search: text }) }, label);
  return html(
    "section",
    { class: isSilent(cell) ? "card result old" : "card result" },
    html("h2", {}, link(cell.name), " ", reporting(cell)),
    ...armTables(cell, arms, "over the cell's window, by default 1 s"),
    total > arms.length && html("p", {}, link(`Show all ${count(total)} in this cell`)),
  );
}

// The search costs a request for each cell, so it is made once, and its results are left to grow old.
export function searchPage(text) {
  let result;
  async function load() {
    const { cells } = await get("cells");
    result ??= await searchCells(cells, text);
    const { found, unsearched, time } = result;
    const named = namedLike(cells, text).slice(0, MOST_CELLS);
    const age = Date.now() / 1000 - time;
    const matches = found.reduce((sum, { total }) => sum + total, 0);
    const summary = [
      matches ? `${plural(matches, "arm")} in ${plural(found.length, "cell")}` : "No arm had this in its id, user or slice",
      `, at ${clock(time)}.`,
      unsearched > 0 && ` The search stopped there, with ${plural(unsearched, "cell")} left. Type more of the name.`,
      age > OLD_AFTER_S && ` That was ${duration(age)} ago. Press Enter in the search box to search again.`,
    ];
    return [
      html("div", { class: "heading" }, html("h1", {}, `Search for “${text}”`)),
      html(
        "div",
        { class: "stack" },
        html("div", { id: "summary" }, remark(summary.filter(Boolean).join(""))),
        named.length > 0 && card("cells", "Cells with such a name", "", cellTable(named)),
        html("div", { class: age > OLD_AFTER_S ? "stack old" : "stack" }, ...found.map((one) => resultCard(one, text))),
      ),
    ];
  }
  return { title: `Search for ${text}`, everyMs: 10000, load };
}
