// A search of all cells, by a part of an arm's id, user or slice, or of a cell's name.

import { address } from "./address.js";
import { cellPath, get, Refused } from "./api.js";
import { armTables } from "./arm_tables.js";
import { isSilent, reporting, warningList } from "./cell_frame.js";
import { cellTable, namedLike } from "./cells_page.js";
import { html } from "./dom.js";
import { clock, count, plural } from "./format.js";
import { card } from "./widgets.js";

const ROWS = 10; // for each cell
const MOST_CELLS = 20; // the search stops once so many cells have a match
const AT_ONCE = 4;

// One cell that the service cannot read must not hide the matches in the others.
async function searchCell(name, text) {
  try {
    const { arms, total } = await get("arms", { cell: name, search: text, order: "trouble", limit: ROWS });
    return { name, arms, total, cell: total > 0 && (await get(cellPath(name))) };
  } catch (error) {
    if (!(error instanceof Refused) || error.status === 401) throw error;
    return { name, total: 0, failure: error.status !== 404 && error.message };
  }
}

// The results are those of the cells that have a match or a failure.
async function searchCells(names, text) {
  const [waiting, results] = [[...names], []];
  while (waiting.length && results.length < MOST_CELLS) {
    const more = await Promise.all(waiting.splice(0, AT_ONCE).map((name) => searchCell(name, text)));
    results.push(...more.filter(({ total, failure }) => total > 0 || failure));
  }
  return { results, unsearched: waiting.length };
}

function resultCard({ cell, arms, total }, text) {
  const link = (label) => html("a", { class: "name", href: address({ cell: cell.name, search: text }) }, label);
  return html(
    "section",
    { class: "card result" },
    html("h2", {}, link(cell.name), " ", reporting(cell)),
    html("div", { class: isSilent(cell) && "old" }, ...armTables(cell, arms)),
    total > arms.length && html("p", {}, link(`Show all ${count(total)} in this cell`)),
  );
}

// A search costs a request for each cell. So all are searched once, and then only those that had a match.
export function searchPage(text) {
  let first;
  async function load() {
    const { cells } = await get("cells");
    const names = first?.names ?? cells.filter(({ arm_count }) => arm_count > 0).map(({ name }) => name);
    const { results, unsearched } = await searchCells(names, text);
    first ??= { names: results.map(({ name }) => name), unsearched, time: Date.now() / 1000 };
    const found = results.filter(({ total }) => total > 0);
    const failed = results.filter(({ failure }) => failure);
    const named = namedLike(cells, text).slice(0, MOST_CELLS);
    const matches = found.reduce((sum, { total }) => sum + total, 0);
    const summary = [
      matches ? `${plural(matches, "arm")} in ${plural(found.length, "cell")}.` : "No arm has this in its id, user or slice.",
      first.unsearched
        ? `The search stopped there, with ${plural(first.unsearched, "cell")} left. Type more of the name.`
        : `All cells were searched at ${clock(first.time)}. Press Enter in the search box to search them again.`,
    ];
    return [
      html("div", { class: "heading" }, html("h1", {}, `Search for “${text}”`)),
      html(
        "div",
        { class: "stack" },
        html("p", { id: "summary", class: "remark" }, summary.join(" ")),
        warningList(failed.map(({ name, failure }) => `The cell ${name} could not be searched: ${failure}`)),
        named.length > 0 && card("cells", "Cells with such a name", "", cellTable(named)),
        ...found.map((result) => resultCard(result, text)),
      ),
    ];
  }
  return { title: `Search for ${text}`, everyMs: 3000, load };
}
