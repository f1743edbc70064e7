// A cell's plans: what each was predicted to earn, what it earned, and which one decides.

import { cellPath, get } from "./api.js";
import { askedOffset } from "./address.js";
import { frame, hasFlows, warningList } from "./cell_frame.js";
import { chart } from "./charts.js";
import { html } from "./dom.js";
import { eventsCard, followEvents } from "./events.js";
import { clock, count, NONE, number, percent, plural } from "./format.js";
import { followTrend, gapCard, hasObjective } from "./trend_cards.js";
import { badge, card, figures, grid, pager, remark, table } from "./widgets.js";

const ROWS = 15;
const OF_FLOWS =
  "Flows are scheduled from their reports, whichever plan is live. For them a plan gives only the bound and the prices. " +
  "A flow's reward is its Mbit/s.";

function learningFigures(cell, plans) {
  const rejected = plans.filter(({ state }) => state === "rejected").length;
  const progress = cell.converged === null ? "Nothing to learn" : cell.converged ? "Converged" : "Still learning";
  return figures([
    ["Live plan", `${cell.plan_version}`, cell.pinned ? "pinned: newer plans do not go live" : "not pinned"],
    ["Learning", progress, cell.converged === null ? "its models are known" : "judged by its last five plans"],
    ["Learned from", count(cell.learned_slots ?? 0), "slots, behind the newest plan"],
    cell.updates !== null && ["Updates", count(cell.updates), "of the networks, behind the newest plan"],
    ["Rejected", count(rejected), `of the last ${plural(plans.length, "plan")}`],
    cell.dropped_slots > 0 && ["Slots not learned", count(cell.dropped_slots), "left the log too soon, in all", true],
  ]);
}

function predictionCard(cell, newestFirst) {
  const plans = newestFirst.toReversed();
  const series = (label, style, value) => ({ label, style, values: plans.map((plan) => value(plan) ?? null) });
  const hasIntervals = plans.some(({ interval }) => interval);
  const drawn = chart({
    axis: "plan",
    x: plans.map(({ version }) => version),
    heading: (n) => `Plan ${plans[n].version}, ${plans[n].state}, made at ${clock(plans[n].time)}`,
    series: [
      series("Predicted", "line", (plan) => plan.predicted_reward),
      series("Observed", "dots", (plan) => plan.observed_reward),
      series("Interval, high", "edge", (plan) => plan.interval?.[1]),
      series("Interval, low", "edge", (plan) => plan.interval?.[0]),
    ],
    format: number,
    empty: "No plan has been judged or has decided a slot yet.",
  });
  const note = hasIntervals
    ? "Reward a slot, by plan. The band is the prediction's 95% interval. Observed is the mean of the slots that the plan decided."
    : `Reward a slot, over the slots that each plan decided. Nothing is predicted ${hasFlows(cell) ? "in a cell with flows" : "until a plan rests on learned models"}.`;
  return card("predictions", "Predicted and observed", note, drawn);
}

function plansCard(cell, plans) {
  function state({ state, version }) {
    if (state === "live") return badge("good", version === cell.pinned ? "live, pinned" : "live");
    if (state === "past" && cell.pinned && version > cell.pinned) return badge("plain", "newer than the pin");
    return badge(state === "rejected" ? "warning" : "plain", state);
  }
  const interval = (plan) => plan.interval?.map((end) => number(end)).join(" to ") ?? NONE;
  const numeric = (name, value, optional = true) => ({ name, value, numeric: true, optional });
  const columns = [
    { name: "Plan", value: ({ version }) => `${version}` },
    { name: "State", value: state },
    { name: "Made at", value: ({ time }) => html("time", {}, clock(time)) },
    { name: "Policy", value: ({ policy }) => policy },
    numeric("Slots learned", (plan) => count(plan.learned_slots)),
    numeric("Updates", (plan) => count(plan.updates)),
    numeric("Predicted", (plan) => number(plan.predicted_reward)),
    numeric("Observed", (plan) => number(plan.observed_reward), false),
    numeric("95% interval of the prediction", interval),
    numeric("Index change", (plan) => percent(plan.index_change)),
    numeric("Loss", (plan) => number(plan.loss, 3)),
    { name: "Why it was rejected", value: ({ reason }) => (reason ? html("span", { class: "prose" }, reason) : NONE), optional: true },
  ];
  const offset = askedOffset() < plans.length ? askedOffset() : 0;
  const page = plans.slice(offset, offset + ROWS);
  const live = plans.filter((plan) => plan.state === "live" && !page.includes(plan)); // It is on every page.
  return card(
    "plans",
    "Plans",
    "The newest is first. Predicted and observed are rewards a slot.",
    table(columns, [...live, ...page], (plan) => plan.state === "live" && "chosen") || remark("The cell has no plan yet."),
    pager(offset, ROWS, plans.length),
  );
}

export function learningPage(name) {
  const readEvents = followEvents(name);
  const readTrend = followTrend(name);
  async function load() {
    const [cell, { plans }, events] = await Promise.all([get(cellPath(name)), get(`${cellPath(name)}/plans`), readEvents()]);
    const trend = cell.converged !== null && !hasObjective(cell) && (await readTrend(cell.last_slot));
    const ofLearning = events.filter(({ kind }) => ["plan", "outlier", "drift"].includes(kind));
    return frame(
      cell,
      { tab: "learning" },
      warningList(cell.warnings),
      hasFlows(cell) && remark(OF_FLOWS),
      learningFigures(cell, plans),
      grid(predictionCard(cell, plans), trend && gapCard(trend)),
      plansCard(cell, plans),
      eventsCard(cell, ofLearning, { wanted: ({ kind }) => kind !== "plan" }),
    );
  }
  return { title: `Learning in ${name}`, everyMs: 3000, load };
}
