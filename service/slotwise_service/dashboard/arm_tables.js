// Tables of arms. Flows have one of their own, since Mbit/s and delays mean nothing for other arms.

import { address } from "./address.js";
import { hasFlows, recently } from "./cell_frame.js";
import { html } from "./dom.js";
import { mbps, milliseconds, NONE, number, percent, plural } from "./format.js";
import { inTrouble, promisesOf, troubleBadges } from "./promises.js";
import { bar, lines, table } from "./widgets.js";

// A list of arms has no models. Once an arm has had a slot, it has a `rate` if and only if it is a flow.
const isFlow = (cell, arm) => hasFlows(cell) && (arm.rate !== null || arm.share === null);

function commonColumns(cell, ofFlows) {
  const link = ({ id }) => html("a", { class: "name", href: address({ cell: cell.name, arm: id }) }, id);
  const name = (text) => (text === null ? NONE : html("span", { class: "name" }, text));
  const promised = ({ label, format, promised }) => `${label} ${format(promised)}`;
  return [
    { name: ofFlows ? "Flow" : "Arm", value: link },
    { name: "Trouble", value: (arm) => lines(troubleBadges(arm, ofFlows)), optional: true },
    { name: "User", value: (arm) => name(arm.user), optional: true },
    { name: "Slice", value: (arm) => name(arm.slice), optional: true },
    { name: "Promises", value: (arm) => lines(promisesOf(arm, ofFlows).map(promised)), optional: true },
  ];
}

// The next tenth above all of `parts`, so that small shares still have bars that can be compared.
const widest = (parts) => Math.ceil(10 * Math.max(0.1, ...parts)) / 10;

function flowTable(cell, flows) {
  const width = widest(flows.map(({ airtime }) => airtime));
  const blocks = (flow) => bar(flow.airtime, [], width, inTrouble(flow));
  const columns = [
    { name: "Rate", value: (flow) => mbps(flow.rate) },
    { name: "Blocks", value: blocks, numeric: false },
    { name: "Mean delay", value: (flow) => milliseconds(flow.mean_delay_ms), optional: true },
    { name: "Bytes in time", value: (flow) => percent(flow.in_time), optional: true },
    { name: "Frames in time", value: (flow) => percent(flow.packets_in_time), optional: true },
  ];
  return table([...commonColumns(cell, true), ...columns.map((column) => ({ numeric: true, ...column }))], flows);
}

function banditTable(cell, arms) {
  const width = widest(arms.flatMap((arm) => [arm.share, arm.min_share, arm.max_share]));
  const share = (arm) => bar(arm.share, [arm.min_share, arm.max_share], width, inTrouble(arm));
  const shortfalls = (arm) =>
    promisesOf(arm, false)
      .filter(({ missed }) => missed)
      .map(({ format, violation }) => format(violation));
  const columns = [
    { name: "Off by", value: (arm) => lines(shortfalls(arm)), optional: true },
    { name: "Share of slots", value: share, numeric: false },
    { name: "Reward a slot", value: (arm) => number(arm.mean_reward, 3) },
    { name: "Longest wait", value: (arm) => plural(arm.longest_wait, "slot") },
  ];
  return table([...commonColumns(cell, false), ...columns.map((column) => ({ numeric: true, ...column }))], arms);
}

export function armTables(cell, arms) {
  const flows = arms.filter((arm) => isFlow(cell, arm));
  const others = arms.filter((arm) => !isFlow(cell, arm));
  const note = (text) => html("p", { class: "note" }, text);
  return [
    flows.length > 0 && note(`A flow's figures are running means ${recently(cell)}. “Blocks” is its part of the cell's.`),
    flowTable(cell, flows),
    others.length > 0 && note(`${flows.length ? "Any other" : "An"} arm's figures cover all its available slots since it joined.`),
    banditTable(cell, others),
  ];
}
