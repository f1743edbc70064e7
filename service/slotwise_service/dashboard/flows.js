// A cell of flows, in a radio engineer's terms. The figures are over about the last window.

import { drawChart } from "./chart.js";
import { byId, count, html, number, percent, show } from "./dom.js";
import { address, lines, promised, shareBar, smoothed, TOLERANCE } from "./parts.js";

const IN_TIME = 0.98; // a flow with less is marked
const PROMISES = { min_rate: "GBR", min_share: "Share", deadline_ms: "Deadline" };

const measured = (value, unit, digits = 3) => (value == null ? "–" : `${number(value, digits)} ${unit}`);
const fixed = (value, unit, decimals) => (value == null ? "–" : `${value.toFixed(decimals)} ${unit}`);

export const flowFigures = (cell) => ({
  "Total Mbit/s": cell.rate.toFixed(2),
  "Blocks used": percent(cell.airtime),
  Suspended: count(cell.suspended_arms),
});

export function showThroughput(points) {
  const series = { label: "Mbit/s, over 500 slots", points: smoothed(points).map(({ slot, reward }) => [slot, reward]) };
  drawChart(byId("throughput"), [series], { xLabel: "slot", empty: "The first point comes after 50 slots." });
}

export function flowPromise(name, kept) {
  const bearer = { min_rate: "GBR", max_rate: "MBR" }[name];
  return bearer ? `${bearer} ${measured(kept.promised, "Mbit/s")}` : promised(name, kept);
}

function state(arm) {
  if (arm.suspended.length) return `${arm.suspended.map((name) => PROMISES[name]).join(", ")} suspended`;
  return arm.violation > TOLERANCE ? `${percent(arm.violation)} short so far` : "";
}

export function flowRows(cell, arms) {
  // Another kind of arm takes one unit when it is served.
  const part = (arm) => arm.airtime ?? (arm.rate === null && arm.share !== null ? arm.share / cell.capacity : null);
  const widest = Math.ceil(10 * Math.max(0.1, ...arms.map(part))) / 10;
  return arms.map((arm) => [
    html("td", {}, html("a", { href: address({ cell: cell.name, arm: arm.id }), title: arm.id }, arm.id)),
    html("td", {}, shareBar(part(arm), [], widest, arm.suspended.length ? "short" : "")),
    html("td", {}, percent(part(arm))),
    html("td", {}, ...lines(arm, arm.rate === null ? promised : flowPromise)),
    html("td", {}, fixed(arm.rate, "Mbit/s", 2)),
    html("td", {}, measured(arm.deadline_ms, "ms", 4)),
    html("td", { class: arm.in_time !== null && arm.in_time < IN_TIME ? "short" : "" }, percent(arm.in_time)),
    html("td", {}, fixed(arm.mean_delay_ms, "ms", 1)),
    html("td", {}, arm.slice ?? "–"),
    html("td", { class: "short" }, state(arm)),
  ]);
}
