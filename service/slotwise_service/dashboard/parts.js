// What the panels of flows and of other arms share.

import { html, number, percent } from "./dom.js";

export const TOLERANCE = 0.005; // as in `arms_short`
const RECENT_POINTS = 10;
const RECENT_SLOTS = 500; // the points of an attached cell lie further apart

export const address = (fields) => `#${new URLSearchParams(fields)}`;

const mean = (values) => (values.length ? values.reduce((a, b) => a + b) / values.length : null);

// Each point's reward as a mean over the points up to it, since one point has much noise.
export const smoothed = (points) =>
  points.map((point, end) => ({
    ...point,
    reward: mean(points.slice(Math.max(end + 1 - RECENT_POINTS, 0), end + 1).filter(({ slot }) => point.slot - slot < RECENT_SLOTS).map(({ reward }) => reward)),
  }));

export function shareBar(share, ticks, widest, short) {
  const part = (value) => `${(100 * value) / widest}%`;
  const marks = ticks.filter((tick) => tick !== null).map((tick) => html("b", { style: { left: part(tick) } }));
  return html("div", { class: `bar ${short}` }, html("i", { style: { width: part(share ?? 0) } }), ...marks);
}

export const isShare = (name) => name.endsWith("_share");
export const amount = (name, value) => (isShare(name) ? percent(value) : number(value, 3));

export function promised(name, { promised }) {
  const quantity = isShare(name) ? "" : `${name.replace(/^(min|max)_|_budget$/g, "")} `;
  return `${quantity}${name.startsWith("min_") ? "≥" : "≤"} ${amount(name, promised)}`;
}

// A line for each of the arm's promises.
export function lines(arm, text) {
  const entries = Object.entries(arm.guarantees);
  return entries.length ? entries.map(([name, kept]) => html("div", {}, text(name, kept))) : ["–"];
}
