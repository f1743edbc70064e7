// A line chart.

import { html, number, show, svg } from "./dom.js";

const COLOURS = ["var(--accent)", "#d97706", "#059669", "#db2777", "#7c3aed", "#0891b2"];
const MARGIN = { left: 52, right: 16, top: 8, bottom: 22 };

// Round values from `low` to `high`, about `wanted` of them.
function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step + 0);
}

function range(values, padding) {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const flat = high - low <= 1e-6 * Math.abs(high);
  const room = flat ? 0.05 * Math.abs(high) || 1 : padding * (high - low);
  return [low - room, high + room];
}

// Each series is {label, points: [[x, y]], dashed}. `mark` is {label, x}, and `empty` the text for no points.
export function drawChart(box, series, { xLabel, mark, empty = "", unit = "" }) {
  series = series.filter(({ points }) => points.length);
  if (!series.length) return show(box, empty ? [html("p", {}, empty)] : []);
  if (!box.querySelector("svg")) show(box, [svg("svg", {})]);
  const { width, height } = box.firstChild.getBoundingClientRect();
  const all = series.flatMap(({ points }) => points);
  const [left, right] = range(all.map(([x]) => x), 0);
  const [bottom, top] = range(all.map(([, y]) => y), 0.1);
  const x = (value) => MARGIN.left + ((value - left) / (right - left)) * (width - MARGIN.left - MARGIN.right);
  const y = (value) => MARGIN.top + ((top - value) / (top - bottom)) * (height - MARGIN.top - MARGIN.bottom);
  const colour = ({ dashed }, place) => (dashed ? "var(--ink)" : COLOURS[place % COLOURS.length]);

  const lines = mark ? [...series, { ...mark, dashed: true, points: [[mark.x, bottom], [mark.x, top]] }] : series;
  const picture = svg(
    "svg",
    { role: "img", "aria-label": `${lines.map(({ label }) => label).join(", ")} by ${xLabel}` },
    ...ticks(bottom, top, height / 35).flatMap((value) => [
      svg("line", { class: "grid", x1: x(left), x2: x(right), y1: y(value), y2: y(value) }),
      svg("text", { x: x(left) - 6, y: y(value) + 4, "text-anchor": "end" }, number(value, 6) + unit),
    ]),
    ...ticks(left, right, Math.max(width / 90, 2)).map((value) =>
      svg("text", { x: x(value), y: height - 5, "text-anchor": "middle" }, number(value, 8)),
    ),
    ...lines.map((line, place) =>
      svg("polyline", {
        class: line.dashed ? "line dashed" : "line",
        style: { stroke: colour(line, place) },
        points: [line.points[0], ...line.points].map(([a, b]) => `${x(a).toFixed(1)},${y(b).toFixed(1)}`).join(" "),
      }),
    ),
  );
  const legend = lines.map((line, place) =>
    html("span", { style: { color: colour(line, place) } }, `${line.dashed ? "╌" : "━"} ${line.label}`),
  );
  show(box, [picture, html("div", { class: "legend" }, ...legend, html("small", {}, `by ${xLabel}`))]);
}
