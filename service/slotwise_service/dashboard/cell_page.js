// One cell: its load, slices and promises over time, its arms and its events.

import { addressWith, asked, askedOffset } from "./address.js";
import { cellPath, followHistory, get, sparing } from "./api.js";
import { armTables } from "./arm_tables.js";
import { frame, hasFlows, now, recently, warningList } from "./cell_frame.js";
import { covered, historyChart, PERCENT_TICK } from "./charts.js";
import { html } from "./dom.js";
import { eventsCard, followEvents, isNotable } from "./events.js";
import { count, duration, mbps, milliseconds, NONE, number, percent, plural } from "./format.js";
import { followTrend, objectiveCard, promiseTrendCard, rewardFigures } from "./trend_cards.js";
import { badge, bar, card, choice, controls, facts, figures, grid, lines } from "./widgets.js";
import { pager, remark, searchBox, table } from "./widgets.js";

const ROWS = 25;
const ORDERS = { trouble: "Trouble first", roster: "As registered", violation: "Furthest from promise" };

function cellFigures(cell, trend) {
  const trouble = (name, arms) => [name, count(arms), `of ${plural(cell.arm_count, "arm")}, ${now(cell)}`, arms > 0];
  const ofFlows = () => [
    ["Throughput", mbps(cell.rate), recently(cell)],
    ["Blocks in use", percent(cell.airtime), `by flows, ${recently(cell)}`],
  ];
  return figures([
    ...(hasFlows(cell) ? ofFlows() : rewardFigures(cell, trend)),
    trouble("Promises missed", cell.arms_short),
    (hasFlows(cell) || cell.suspended_arms > 0) && trouble("Suspended", cell.suspended_arms),
    hasFlows(cell) && trouble("Starved", cell.starved_arms),
  ]);
}

function historyCards(cell, history) {
  const empty = "The first point comes after one second of the cell's clock.";
  const overTime = (id, title, what, spec) =>
    card(id, title, `${what}, ${covered(history)}.`, historyChart(history, { empty, ...spec }));
  const slices = Object.keys(cell.slices ?? {}).map((name) => ({
    label: `Slice ${name}`,
    value: ({ slice_airtime }) => (Object.hasOwn(slice_airtime, name) ? slice_airtime[name] : null),
  }));
  return [
    overTime("throughput", "Throughput", "Mbit/s of all flows in each second", {
      series: [{ label: "Throughput", value: (point) => point.rate }],
      format: mbps,
    }),
    overTime("load", slices.length ? "Load and slices" : "Load", "Part of the blocks in use in each second", {
      series: [{ label: "All flows", value: (point) => point.airtime }, ...slices],
      format: percent,
      tick: PERCENT_TICK,
    }),
    overTime("promises-chart", "Promises", "Arms in trouble at the end of each second", {
      series: [
        { label: "Missing a promise", style: "shaded", value: (point) => point.arms_short },
        { label: "Suspended", style: "dashed", value: (point) => point.suspended_arms },
        { label: "Starved", style: "dotted", value: (point) => point.starved_arms },
      ],
      format: (arms) => plural(arms, "arm"),
      whole: true,
    }),
    overTime("active", "Active flows", "Flows that had data in each second", {
      series: [{ label: "Active flows", style: "steps", value: (point) => point.active_flows }],
      format: count,
      whole: true,
    }),
  ];
}

function slicesCard(cell) {
  const slices = Object.entries(cell.slices ?? {}).map(([name, limits]) => ({
    name,
    ...limits,
    floor: Math.max(limits.min_share, limits.dedicated_share) || null,
    part: cell.slice_airtime[name],
    short: cell.slices_short.includes(name),
  }));
  const limits = ({ floor, max_share, dedicated_share }) =>
    [
      floor && `at least ${percent(floor)}`,
      max_share !== null && `at most ${percent(max_share)}`,
      dedicated_share && `${percent(dedicated_share)} dedicated`,
    ].filter(Boolean);
  function state({ short, part, floor }) {
    if (short) return badge("bad", "Under its floor, and wants more");
    return part !== null && part < 0.95 * floor ? badge("plain", "Wants less than its floor") : NONE;
  }
  const link = ({ name }) => html("a", { class: "name", href: addressWith({ search: name, offset: 0 }) }, name);
  const recent = (slice) => bar(slice.part, [slice.floor, slice.max_share], 1, slice.short);
  const columns = [
    { name: "Slice", value: link },
    { name: "State", value: state, optional: true },
    { name: "Limits", value: (slice) => lines(limits(slice)) },
    { name: "Recently", value: recent },
    { name: "Over all slots", value: ({ name }) => percent(cell.slice_shares[name]), numeric: true },
  ];
  const note = `Each slice's part of the cell's blocks. “Recently” is ${recently(cell)}, and a tick marks a limit.`;
  return slices.length > 0 && card("slices", "Slices", note, table(columns, slices));
}

function armsCard(cell, { arms, total }, { search, order, offset }) {
  const none = search ? `No arm has “${search}” in its id, user or slice.` : "No arms yet. Register some with POST /arms.";
  return card(
    "arms",
    hasFlows(cell) ? "Flows" : "Arms",
    search ? `${count(total)} of ${plural(cell.arm_count, "arm")} found.` : "",
    controls(searchBox("search", "Search by id, user or slice"), choice("order", ORDERS, order, { offset: 0 })),
    ...armTables(cell, arms),
    total === 0 && remark(none),
    pager(offset, ROWS, total),
  );
}

function settingsCard(cell) {
  const policy = cell.policy === cell.active_policy ? cell.policy : `${cell.policy} (${cell.active_policy})`;
  const prices = Object.entries(cell.prices ?? {}).map(([resource, price]) => `${resource}: ${number(price)}`);
  return card(
    "settings",
    "Settings and plan",
    prices.length > 0 && "A price is what one more unit in each slot would add to the bound.",
    facts([
      ["Policy", `${policy}, guard ${cell.guard ? "on" : "off"}${cell.fill ? ", fill on" : ""}`],
      ["Live plan", `${cell.plan_version}${cell.pinned ? ", pinned" : ""}`],
      cell.capacity !== null && ["Capacity", `${plural(cell.capacity, "unit")} a slot`],
      cell.weight_budget !== null && ["Weight budget", `${number(cell.weight_budget)} a slot`],
      cell.max_grants !== null && ["Grants", `at most ${count(cell.max_grants)} a slot`],
      cell.allocation !== "units" && ["Allocation", cell.allocation + (cell.transform_precoding ? ", precoded" : "")],
      hasFlows(cell) && ["Slot", milliseconds(cell.slot_ms)],
      hasFlows(cell) && ["Window", duration(cell.window_seconds)],
      ["Last slot", count(cell.last_slot)],
      ["Slots are decided by", cell.attached ? "the attached controller" : "the service"],
      cell.bad_entries === "skip" && ["Entries skipped", `${count(cell.skipped_entries)} in all`],
      cell.last_skipped && ["The last of those", cell.last_skipped],
      prices.length > 0 && ["Prices", prices.join(", ")],
      cell.weight_price !== null && ["Price of weight", number(cell.weight_price)],
    ]),
  );
}

async function readArms(name) {
  const { search, order } = asked();
  const query = { search, order: Object.hasOwn(ORDERS, order) ? order : "trouble", offset: askedOffset() };
  const read = () => get("arms", { cell: name, limit: ROWS, ...query });
  const page = await read();
  if (page.arms.length || !query.offset) return [page, query];
  query.offset = 0; // The arms that were on this page have left.
  return [await read(), query];
}

export function cellPage(name) {
  const readHistory = sparing(followHistory(cellPath(name)));
  const readEvents = followEvents(name);
  const readTrend = followTrend(name);
  async function load() {
    const cell = await get(cellPath(name));
    const [[arms, query], events, trend, history] = await Promise.all([
      readArms(name),
      readEvents(),
      readTrend(cell.last_slot),
      hasFlows(cell) && readHistory(cell.last_slot),
    ]);
    const objective = objectiveCard(cell, trend);
    return frame(
      cell,
      { tab: "cell", badges: [cell.status === "solving" && badge("plain", "Its plan is being solved")] },
      warningList(cell.warnings),
      cellFigures(cell, trend),
      grid(...(history ? historyCards(cell, history) : [objective, promiseTrendCard(trend)])),
      slicesCard(cell),
      armsCard(cell, arms, query),
      eventsCard(cell, events, { wanted: isNotable }),
      grid(settingsCard(cell), history && objective),
    );
  }
  return { title: name, everyMs: 1000, load };
}
