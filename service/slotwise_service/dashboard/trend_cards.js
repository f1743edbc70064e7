// The charts of a cell's trend, which has a point for every 50 slots, or for every batch of an attached cell.

import { cellPath, get, sparing } from "./api.js";
import { chart, covered, PERCENT_TICK } from "./charts.js";
import { html } from "./dom.js";
import { clock, count, number, percent, plural } from "./format.js";
import { card } from "./widgets.js";

const POINT_SLOTS = 50;
const SMOOTHED_SLOTS = 500;
const TREND_MS = 5000;
const BOUND_TOLERANCE = 1e-4; // relative; the bound's LP is solved to about this
const SINCE_CHANGE = "since the last join or change";

// The trend can only be read whole, so it is read seldom. Call the result with the cell's `last_slot`.
export const followTrend = (name) => sparing(async () => (await get(`${cellPath(name)}/trend`)).points, TREND_MS);

// Whether the cell maximises something other than its reward, as it does with fairness or priorities.
export const hasObjective = (cell) => cell.objective !== cell.mean_reward;

// For each point, {slots, reward, bound}: means over the slots up to it, since one point has much noise.
// Both cover the same slots, or the rewards from before a fall of the bound would be set against the new one.
function smoothed(points) {
  return points.map((last, end) => {
    let [slots, reward, bound] = [0, 0, 0];
    for (let n = end; n >= 0 && slots < SMOOTHED_SLOTS && (points[n].bound === null) === (last.bound === null); n--) {
      const weight = n ? points[n].slot - points[n - 1].slot : POINT_SLOTS;
      [slots, reward, bound] = [slots + weight, reward + weight * points[n].reward, bound + weight * points[n].bound];
    }
    return { slots, reward: reward / slots, bound: last.bound === null ? null : bound / slots };
  });
}

// The entries for `figures` of a cell without flows.
export function rewardFigures(cell, points) {
  const recent = smoothed(points).at(-1);
  const bound = number(cell.status === "ready" ? cell.bound : null);
  return [
    ["Mean reward", number(cell.mean_reward), "a slot, over all slots"],
    hasObjective(cell)
      ? ["Objective", number(cell.objective), SINCE_CHANGE]
      : recent && ["Recent reward", number(recent.reward), `a slot, over the last ${plural(recent.slots, "slot")}`],
    ["Bound", bound, `${hasObjective(cell) ? "on the objective" : "a slot"}, in the long run under the present models`],
  ];
}

const trendChart = (points, spec) =>
  chart({
    axis: "slot",
    x: points.map(({ slot }) => slot),
    heading: (n) => `${clock(points[n].time)}, slot ${count(points[n].slot)}`,
    empty: `The first point comes after ${POINT_SLOTS} slots.`,
    ...spec,
  });

const boundSeries = (points) => ({ label: "Bound", style: "limit", values: points.map(({ bound }) => bound) });

function rewardCard(points) {
  const means = smoothed(points);
  const series = [{ label: "Reward", values: means.map(({ reward }) => reward) }, boundSeries(means)];
  const note =
    `Reward a slot, as a mean over up to ${SMOOTHED_SLOTS} slots, ${covered(points)}. ` +
    "The bound is for the long run, so such a mean can pass it by chance.";
  return card("objective", "Reward", note, trendChart(points, { series, format: number }));
}

// The bound follows from the models, and not from the reports. Where the reports beat them, it bounds nothing.
const isPassed = ({ objective, bound }) =>
  objective !== null && bound !== null && objective - bound > BOUND_TOLERANCE * Math.max(Math.abs(bound), 1);

export function objectiveCard(cell, points) {
  if (!hasObjective(cell)) return rewardCard(points);
  const values = points.map(({ objective }) => objective);
  const drawn = trendChart(points, {
    series: [{ label: "Objective", values }, boundSeries(points.map((point) => (isPassed(point) ? { bound: null } : point)))],
    format: number,
    ...(points.length > 0 && { empty: `It has no finite value while an arm has got nothing ${SINCE_CHANGE}.` }),
  });
  const note =
    `The sum of priority × utility of the arms' mean rates ${SINCE_CHANGE}, ${covered(points)}. ` +
    "The bound is the most that the models allow in the long run.";
  const passed = points.filter(isPassed);
  const excuse =
    `The bound did not hold at ${count(passed.length)} of ${plural(points.length, "point")}, and is left out there. ` +
    "That happens when a promise is not kept, or the reports have better channels, more layers or more traffic than the models.";
  return card("objective", "Objective", note, drawn, passed.length > 0 && html("p", { id: "passed", class: "note" }, excuse));
}

export function gapCard(points) {
  const gaps = smoothed(points).map(({ reward, bound }) => (bound ? (bound - reward) / Math.abs(bound) : null));
  return card(
    "gap",
    "Gap to the bound",
    `How far the reward over up to ${SMOOTHED_SLOTS} slots is under the learned models' bound, ${covered(points)}.`,
    trendChart(points, {
      series: [{ label: "Gap", values: gaps }],
      format: percent,
      tick: PERCENT_TICK,
      empty: "The cell has no bound yet.",
    }),
  );
}

export function promiseTrendCard(points) {
  const series = [
    { label: "Missing a promise", style: "shaded", values: points.map((point) => point.arms_short) },
    { label: "Suspended", style: "dashed", values: points.map((point) => point.arms_suspended) },
  ];
  return card(
    "promises-chart",
    "Promises",
    `Arms in trouble, ${covered(points)}.`,
    trendChart(points, { series, format: (arms) => plural(arms, "arm"), fromZero: true, whole: true }),
  );
}
