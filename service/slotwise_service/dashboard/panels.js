// From the API's replies to the parts of the page.

import { drawChart } from "./chart.js";
import { byId, count, html, number, percent, show } from "./dom.js";
import { flowFigures, flowPromise, flowRows, showThroughput } from "./flows.js";
import { address, amount, isShare, lines, promised, shareBar, smoothed, TOLERANCE } from "./parts.js";

const MOST_CELLS = 200;

const gap = (reward, bound) => (reward == null || !bound ? null : (bound - reward) / Math.abs(bound));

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
  show(byId("summary"), [`${policy}, guard ${cell.guard ? "on" : "off"}${cell.fill ? ", fill on" : ""}, plan ${cell.plan_version}, ${cell.status}${cell.attached ? ", attached" : ""}`]);
  const skipped = cell.last_skipped ? [`The last entry that was skipped: ${cell.last_skipped}`] : [];
  show(byId("warnings"), [...cell.warnings, ...skipped].map((warning) => html("li", {}, warning)));

  const weighed = cell.objective !== cell.mean_reward;
  const recent = weighed
    ? points.filter(({ objective }) => objective !== null).map((point) => ({ ...point, reward: point.objective }))
    : smoothed(points);
  show(byId("measure"), [weighed ? "Objective" : "Reward per slot"]);
  const flows = cell.rate !== null;
  byId("cell").classList.toggle("flows", flows);
  if (flows) showThroughput(points);
  const rewards = {
    "Mean reward": number(cell.mean_reward),
    ...(weighed && { Objective: number(cell.objective) }),
    Bound: number(cell.bound),
    ...(cell.suspended_arms && { Suspended: count(cell.suspended_arms) }),
  };
  const figures = {
    ...(flows ? flowFigures(cell) : rewards),
    "Promises missed": count(points.at(-1)?.arms_short),
    Arms: count(cell.arm_count),
    [cell.capacity === null ? "Weight budget" : flows ? "Units a slot" : "Capacity"]: count(cell.capacity ?? cell.weight_budget),
    ...(cell.max_grants !== null && { "Grants a slot": count(cell.max_grants) }),
    ...(cell.allocation !== "units" && { Allocation: cell.allocation + (cell.transform_precoding ? ", precoded" : "") }),
    "Last slot": count(cell.last_slot),
    ...(cell.bad_entries === "skip" && { "Entries skipped": count(cell.skipped_entries) }),
  };
  show(
    byId("figures"),
    Object.entries(figures).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );

  const bounded = recent.filter(({ bound }) => bound !== null);
  const series = [
    {
      label: weighed ? "priority × utility of the mean rates, so far" : "reward, over 500 slots",
      points: recent.map(({ slot, reward }) => [slot, reward]),
    },
    { label: "bound", dashed: true, points: bounded.map(({ slot, bound }) => [slot, bound]) },
  ];
  drawChart(byId("trend"), series, { xLabel: "slot", empty: "The first point comes after 50 slots." });
  showLearning(cell, weighed ? [] : bounded);
  showSlices(cell);
}

const range = (least, most, format) =>
  [least != null && `≥ ${format(least)}`, most != null && `≤ ${format(most)}`].filter(Boolean).join(", ");

function showSlices(cell) {
  const rows = Object.entries(cell.slices ?? {}).map(([name, { min_share: least, max_share, dedicated_share }]) => {
    const min_share = dedicated_share ? Math.max(least, dedicated_share) : least;
    const terms = [range(min_share, max_share, percent), dedicated_share && `${percent(dedicated_share)} dedicated`];
    const share = cell.slice_shares[name];
    const outside = share !== null && Math.max((min_share ?? 0) - share, share - (max_share ?? 1)) > TOLERANCE;
    const bar = shareBar(share, [min_share, max_share], 1, outside ? "short" : "");
    const cells = [name, bar, percent(share), terms.filter(Boolean).join(", ") || "–"];
    return html("tr", {}, ...cells.map((content) => html("td", {}, content)));
  });
  byId("slices").hidden = !rows.length;
  show(byId("slice-rows"), rows);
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

const shortfall = (name, { promised, violation }) =>
  violation > (TOLERANCE / 10) * (isShare(name) ? 1 : Math.abs(promised)) ? amount(name, violation) : "–";

function armRows(cell, arms) {
  const shares = arms.flatMap((arm) => [arm.share, arm.min_share, arm.max_share]);
  const widest = Math.ceil(10 * Math.max(0.1, ...shares)) / 10;
  return arms.map((arm) => {
    const short = arm.violation > TOLERANCE ? "short" : "";
    const kept = (name, promise) => (arm.suspended.includes(name) ? "suspended" : shortfall(name, promise));
    return [
      html("td", {}, html("a", { href: address({ cell: cell.name, arm: arm.id }), title: arm.id }, arm.id)),
      html("td", {}, shareBar(arm.share, [arm.min_share, arm.max_share], widest, short)),
      html("td", {}, percent(arm.share)),
      html("td", {}, ...lines(arm, promised)),
      html("td", { class: short }, ...lines(arm, kept)),
      html("td", {}, number(arm.mean_reward, 3)),
      html("td", {}, count(arm.longest_wait)),
    ];
  });
}

export function showArms(cell, page, offset, chosen) {
  const rows = (cell.rate === null ? armRows : flowRows)(cell, page.arms).map((entries, place) =>
    html("tr", { "aria-current": page.arms[place].id === chosen }, ...entries),
  );
  show(byId("arms"), rows);
  const shown = `${count(offset + 1)} to ${count(offset + rows.length)} of ${count(page.total)}`;
  show(byId("range"), [page.total ? shown : "No arms yet. Register some with POST /arms."]);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = page.next_offset === null;
}

// `arm` is null if there is none to show, and `absence` then says why.
export function showArm(arm, absence) {
  const flow = arm?.model.kind === "flow";
  show(byId("arm-name"), [flow ? `Flow ${arm.id}` : arm ? `Index of ${arm.id}` : "Index"]);
  byId("indices").hidden = byId("index-note").hidden = flow;
  const hidden = arm?.belief != null;
  const first = arm?.model.first_state ?? (arm?.model.kind === "age" ? 1 : 0);
  const tables = Object.entries(arm?.indices ?? {});
  const alike = tables.length > 1 && tables.every(([, values]) => `${values}` === `${tables[0][1]}`);
  const series = (alike ? tables.slice(0, 1) : tables).map(([label, values]) => ({
    label: alike ? "on each of its resources" : `on resource ${label}`,
    points: values.map((value, n) => [hidden ? n / (values.length - 1) : first + n, value]),
  }));
  drawChart(byId("indices"), flow ? [] : series, {
    xLabel: hidden ? "belief that the channel is good" : "state",
    mark: hidden && { label: "belief now", x: arm.belief },
    empty: arm ? (arm.status === "ready" ? "This policy has no index table." : "Its plan is being solved.") : absence,
  });
  const facts = arm && [
    `Model: ${arm.model.kind}.`,
    flow ? `While it had data: ${number(arm.mean_reward, 3)} Mbit/s on average.` : `Share: ${percent(arm.share)}.`,
    flow && `Longest wait: ${count(arm.longest_wait)} slots.`,
    arm.model.deadline_ms && `Deadline: ${number(arm.model.deadline_ms)} ms.`,
    arm.priority !== 1 && `Priority: ${number(arm.priority)}.`,
    arm.user && `User: ${arm.user}.`,
    arm.user_max_rate !== null && `Its user's cap: ${number(arm.user_max_rate)} Mbit/s.`,
    arm.error_rate !== null && `First tries that fail: ${percent(arm.error_rate)}.`,
    arm.report_trust !== null && `Trust in its reports: ${number(arm.report_trust, 2)}.`,
    arm.slice && `Slice: ${arm.slice}.`,
    ...Object.entries(arm.guarantees).map(
      ([name, kept]) => `Promise: ${(flow ? flowPromise : promised)(name, kept)}, got ${amount(name, kept.achieved)}.`,
    ),
    hidden && `Belief: ${number(arm.belief, 3)}.`,
    arm.mean_penalty !== null && `Mean penalty: ${number(arm.mean_penalty, 3)}.`,
    arm.verdict && `It is ${arm.verdict}.`,
  ];
  show(byId("arm-facts"), facts ? [facts.filter(Boolean).join(" ")] : []);
}
