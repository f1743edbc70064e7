// From the API's replies to the parts of the page.

import { drawChart } from "./chart.js";
import { byId, count, html, number, percent, show } from "./dom.js";

const MOST_CELLS = 200;
const TOLERANCE = 0.005; // as in `arms_short`
const RECENT_POINTS = 10;

export const address = (fields) => `#${new URLSearchParams(fields)}`;

const mean = (values) => (values.length ? values.reduce((a, b) => a + b) / values.length : null);

const gap = (reward, bound) => (reward == null || !bound ? null : (bound - reward) / Math.abs(bound));

// Each point's reward as a mean over the points up to it, since one point has much noise.
const smoothed = (points) =>
  points.map((point, end) => ({
    ...point,
    reward: mean(points.slice(Math.max(end + 1 - RECENT_POINTS, 0), end + 1).map(({ reward }) => reward)),
  }));

export function showCells(cells, chosen) {
  const filter = byId("cell-filter").value.trim().toLowerCase();
  const matching = cells.filter(({ name }) => name.toLowerCase().includes(filter));
  const items = matching.slice(0, MOST_CELLS).map(({ name, arm_count, policy }) => {
    const link = { href: address({ cell: name }), "aria-current": name === chosen };
    return html("li", {}, html("a", link, name, html("small", {}, `${count(arm_count)} arms, ${policy}`)));
  });
  const more = matching.length - items.length;
  show(byId("cells"), more ? [...items, html("li", {}, html("small", {}, `and ${count(more)} more`))] : items);
}

export function showCell(cell, points) {
  const policy = cell.policy === cell.active_policy ? cell.policy : `${cell.policy} (${cell.active_policy})`;
  show(byId("name"), [cell.name]);
  show(byId("summary"), [`${policy}, guard ${cell.guard ? "on" : "off"}, plan ${cell.plan_version}, ${cell.status}`]);
  show(byId("warnings"), cell.warnings.map((warning) => html("li", {}, warning)));

  const recent = smoothed(points);
  const figures = {
    "Mean reward": number(cell.mean_reward),
    Bound: number(cell.bound),
    "Promises missed": count(points.at(-1)?.arms_short),
    Arms: count(cell.arm_count),
    [cell.capacity === null ? "Weight budget" : "Capacity"]: count(cell.capacity ?? cell.weight_budget),
    "Last slot": count(cell.last_slot),
  };
  show(
    byId("figures"),
    Object.entries(figures).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );

  const bounded = recent.filter(({ bound }) => bound !== null);
  const series = [
    { label: "reward, over 500 slots", points: recent.map(({ slot, reward }) => [slot, reward]) },
    { label: "bound", dashed: true, points: bounded.map(({ slot, bound }) => [slot, bound]) },
  ];
  drawChart(byId("trend"), series, { xLabel: "slot", empty: "The first point comes after 50 slots." });
  showLearning(cell, bounded);
}

function showLearning(cell, bounded) {
  const learns = cell.learned_slots !== null || cell.updates !== null;
  const facts = [`The plan has learned from ${count(cell.learned_slots ?? 0)} slots.`];
  if (cell.updates !== null) facts.push(`Its networks have had ${count(cell.updates)} updates.`);
  if (cell.dropped_slots) facts.push(`${count(cell.dropped_slots)} slots left the log unlearned.`);
  show(byId("learning"), [learns ? facts.join(" ") : "Nothing is learned so far. Known models need no learning."]);
  const gaps = bounded.filter(({ bound }) => bound).map(({ slot, reward, bound }) => [slot, 100 * gap(reward, bound)]);
  const series = { label: "gap to the learned models' bound", points: learns ? gaps : [] };
  drawChart(byId("progress"), [series], { xLabel: "slot", unit: "%" });
}

function promise(arm) {
  if (arm.min_share !== null) return `≥ ${percent(arm.min_share)}`;
  if (arm.max_share !== null) return `≤ ${percent(arm.max_share)}`;
  return arm.penalty_budget === null ? "–" : `penalty ≤ ${number(arm.penalty_budget, 3)}`;
}

function shortfall(arm) {
  if (arm.violation < TOLERANCE / 10) return "–";
  return arm.penalty_budget === null ? percent(arm.violation) : number(arm.violation, 2);
}

export function showArms(cell, page, offset, chosen) {
  const promised = (arm) => arm.min_share ?? arm.max_share;
  const widest = Math.ceil(10 * Math.max(0.1, ...page.arms.flatMap((arm) => [arm.share, promised(arm)]))) / 10;
  const part = (share) => `${(100 * share) / widest}%`;
  const rows = page.arms.map((arm) => {
    const short = arm.violation > TOLERANCE ? "short" : "";
    const marks = [html("i", { style: { width: part(arm.share ?? 0) } })];
    if (promised(arm) !== null) marks.push(html("b", { style: { left: part(promised(arm)) } }));
    return html(
      "tr",
      { "aria-current": arm.id === chosen },
      html("td", {}, html("a", { href: address({ cell, arm: arm.id }), title: arm.id }, arm.id)),
      html("td", {}, html("div", { class: `bar ${short}` }, ...marks)),
      html("td", {}, percent(arm.share)),
      html("td", {}, promise(arm)),
      html("td", { class: short }, shortfall(arm)),
      html("td", {}, number(arm.mean_reward, 3)),
    );
  });
  show(byId("arms"), rows);
  const range = `${count(offset + 1)} to ${count(offset + rows.length)} of ${count(page.total)}`;
  show(byId("range"), [page.total ? range : "No arms yet. Register some with POST /arms."]);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = page.next_offset === null;
}

// `arm` is null if there is none to show, and `absence` then says why.
export function showArm(arm, absence) {
  show(byId("arm-name"), [arm ? `Index of ${arm.id}` : "Index"]);
  const hidden = arm?.belief != null;
  const first = arm?.model.first_state ?? (arm?.model.kind === "age" ? 1 : 0);
  const series = Object.entries(arm?.indices ?? {}).map(([label, values]) => ({
    label: `on resource ${label}`,
    points: values.map((value, n) => [hidden ? n / (values.length - 1) : first + n, value]),
  }));
  drawChart(byId("indices"), series, {
    xLabel: hidden ? "belief that the channel is good" : "state",
    mark: hidden && { label: "belief now", x: arm.belief },
    empty: arm ? (arm.status === "ready" ? "This policy has no index table." : "Its plan is being solved.") : absence,
  });
  const facts = arm && [
    `Model: ${arm.model.kind}.`,
    `Share: ${percent(arm.share)}.`,
    promise(arm) !== "–" && `Promise: ${promise(arm)}.`,
    hidden && `Belief: ${number(arm.belief, 3)}.`,
    arm.mean_penalty !== null && `Mean penalty: ${number(arm.mean_penalty, 3)}.`,
    arm.verdict && `It is ${arm.verdict}.`,
  ];
  show(byId("arm-facts"), facts ? [facts.filter(Boolean).join(" ")] : []);
}
