// The charts of a cell's trend, which has a point for every 50 slots.

import { cellPath, get, sparing } from "./api.js";
import { chart, covered, PERCENT_TICK } from "./charts.js";
import { clock, count, number, percent } from "./format.js";
import { card } from "./widgets.js";

const SMOOTHED_SLOTS = 500;
const TREND_MS = 5000;

// The trend can only be read whole, so it is read seldom. Call the result with the cell's `last_slot`.
export const followTrend = (name) => sparing(async () => (await get(`${cellPath(name)}/trend`)).points, TREND_MS);

// Whether the cell maximises something other than its reward, as it does with fairness or priorities.
export const hasObjective = (cell) => cell.objective !== cell.mean_reward;

// Each point's reward as a mean over the points up to it, since one point has much noise.
function smoothedRewards(points) {
  return points.map((point, end) => {
    const recent = points.slice(0, end + 1).filter(({ slot }) => point.slot - slot < SMOOTHED_SLOTS);
    return recent.reduce((sum, { reward }) => sum + reward, 0) / recent.length;
  });
}

const trendChart = (points, spec) =>
  chart({
    axis: "slot",
    x: points.map(({ slot }) => slot),
    heading: (n) => `${clock(points[n].time)}, slot ${count(points[n].slot)}`,
    empty: "The first point comes after 50 slots.",
    ...spec,
  });

export function objectiveCard(cell, points) {
  const bound = { label: "Bound", style: "limit", values: points.map((point) => point.bound) };
  const [title, note, values] = hasObjective(cell)
    ? ["Objective", "The sum of priority × utility of the arms' mean rates", points.map((point) => point.objective)]
    : ["Reward", `Reward a slot, as a mean over ${SMOOTHED_SLOTS} slots`, smoothedRewards(points)];
  return card(
    "objective",
    title,
    `${note}, ${covered(points)}. The bound is the most that a schedule can reach in the long run.`,
    trendChart(points, { series: [{ label: title, values }, bound], format: number }),
  );
}

export function gapCard(points) {
  const gaps = smoothedRewards(points).map((reward, n) => {
    const { bound } = points[n];
    return bound ? (bound - reward) / Math.abs(bound) : null;
  });
  return card(
    "gap",
    "Gap to the bound",
    `How far the reward over ${SMOOTHED_SLOTS} slots is under the learned models' bound, ${covered(points)}.`,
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
    { label: "Missing a promise", style: "steps", values: points.map((point) => point.arms_short) },
    { label: "Suspended", style: "steps", values: points.map((point) => point.arms_suspended) },
  ];
  return card(
    "promises-chart",
    "Promises",
    `Arms in trouble at every 50th slot, ${covered(points)}.`,
    trendChart(points, { series, format: count, fromZero: true, whole: true }),
  );
}
