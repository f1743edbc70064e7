// Charts, which uPlot draws. `chart(spec)` makes an element that a later refresh updates in place.
//
// A spec has:
//   series   [{label, values, style}]. A null value is a gap. `style` is a key of STYLES.
//            Two series of the style "edge" are the upper and the lower edge of a shaded band.
//   x        The ascending values along the bottom, and `axis` their name, or "time" for Unix seconds.
//   format   From a value to its text with the unit; `tick` does so for the axis, if that differs.
//   heading  Optional: from a point's place to the first line under the pointer.
//   marks    Optional: [{x, label}], drawn as vertical lines.
//   fromZero, whole   Whether the scale starts at 0, and whether it has only whole numbers.
//   empty    The text to show if there is no value.

import { html, show } from "./dom.js";
import { clock, number, timeOfDay } from "./format.js";
import { remark } from "./widgets.js";

const HEIGHT = 180;
const COLOURS = 8; // --series-0 and on, in the style sheet
const WHOLE_STEPS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9].flatMap((power) => [1, 2, 5].map((step) => step * 10 ** power));
const PAUSE_STEPS = 3; // a step in time of so many usual ones is a pause in the reports
const SHORTEST_PAUSE_S = 3;

const STEPS = uPlot.paths.stepped({ align: -1 }); // A point stands for the time that leads up to it.
const STYLES = {
  line: {},
  steps: { paths: STEPS },
  // These three can be told apart where their values are equal.
  shaded: { paths: STEPS, colour: "--series-0", fill: () => colour("--band") },
  dashed: { paths: STEPS, colour: "--series-1", dash: [6, 6], width: 2.5 },
  dotted: { paths: STEPS, colour: "--series-4", dash: [2, 4], width: 2.5 },
  limit: { colour: "--ink", dash: [6, 5], width: 1.25, points: { show: false } },
  dots: { paths: () => null, points: { show: true, size: 7 } },
  edge: { class: "edge", colour: "--series-0", width: 0.01, points: { show: false } },
};

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

// The places of the values that have a gap on both sides. No line would show those.
function lonely(plot, series) {
  const values = plot.data[series];
  return [...values.keys()].filter((n) => values[n] != null && values[n - 1] == null && values[n + 1] == null);
}

function seriesOptions({ label, style = "line" }, place) {
  const { colour: name = `--series-${place % COLOURS}`, points, ...own } = STYLES[style];
  const paint = () => colour(name);
  const dots = points ?? { show: false, filter: lonely, size: 5 };
  return { label, stroke: paint, width: 1.75, ...own, points: { fill: paint, ...dots } };
}

const markerLine = ({ style }) => ({ limit: "dashed", dashed: "dashed", dotted: "dotted", dots: "dotted" })[style] ?? "solid";

function range(spec, low, high) {
  if (low == null) return [0, 1];
  if (spec.fromZero) return [0, Math.max(1.08 * high, spec.whole ? 1.08 : 0) || 1];
  const room = Math.max(0.1 * (high - low), 0.01 * Math.abs(high)) || 1;
  return [low - room, high + room];
}

class Chart extends HTMLElement {
  #plot = null;
  #shape = null; // what the plot was made for; it is made anew if that changes
  #tip = null;
  #resizing = new ResizeObserver(() => this.#plot?.setSize({ width: this.clientWidth, height: HEIGHT }));

  connectedCallback() {
    this.#resizing.observe(this);
    this.update(this);
  }

  disconnectedCallback() {
    this.#resizing.disconnect();
    this.#plot?.destroy();
    this.#plot = this.#shape = null;
  }

  update({ spec }) {
    this.spec = spec;
    const data = [spec.x, ...spec.series.map(({ values }) => values)];
    const shape = JSON.stringify([spec.axis, spec.series.map(({ label, style }) => [label, style])]);
    if (shape === this.#shape) {
      const [[x], { min, max }] = [this.#plot.data, this.#plot.scales.x];
      const isZoomed = min > x[0] || max < x.at(-1);
      this.#plot.setData(data, !isZoomed);
      if (isZoomed) this.#plot.redraw(); // A redraw keeps the present range, so it would stop the chart's growth.
      return;
    }
    this.#plot?.destroy();
    [this.#shape, this.#tip] = [shape, html("div", { class: "tip", hidden: "" })];
    this.#plot = new uPlot(this.#options(), data, this);
    this.#plot.over.append(this.#tip);
  }

  #options() {
    const { axis, series, whole, x } = this.spec;
    const edges = series.flatMap(({ style }, place) => (style === "edge" ? [place + 1] : []));
    const rule = { stroke: () => colour("--rule"), width: 1 };
    const common = { stroke: () => colour("--faint"), font: "12px system-ui, sans-serif", grid: rule, ticks: { show: false } };
    const bottom =
      axis === "time"
        ? { incrs: [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 604800, 31536000] }
        : { label: axis, labelSize: 16, labelFont: common.font, ...(x.every(Number.isInteger) && { incrs: WHOLE_STEPS }) };
    const bottomText = (value) => (axis === "time" ? timeOfDay(value) : number(value, 12));
    const sideText = (value) => (this.spec.tick ?? ((tick) => number(tick, 6)))(value);
    const sideWidth = (_, texts) => 16 + 7.5 * Math.max(5, ...(texts ?? []).map((text) => text.length));
    return {
      width: this.clientWidth,
      height: HEIGHT,
      padding: [this.spec.marks ? 18 : 8, 28, 0, 0],
      legend: { live: false, markers: { dash: (_, n) => markerLine(series[n - 1]) } },
      // The charts of a page that go by time share the pointer and the zoom.
      cursor: { y: false, ...(axis === "time" && { sync: { key: axis } }) },
      series: [{}, ...series.map(seriesOptions)],
      bands: edges.length ? [{ series: edges, fill: () => colour("--band") }] : [],
      scales: {
        x: { time: false, range: (_, low, high) => (low === high ? [low - 1, high + 1] : [low, high]) },
        y: { range: (_, low, high) => range(this.spec, low, high) },
      },
      axes: [
        { ...common, ...bottom, size: 24, space: 90, values: (_, ticks) => ticks.map(bottomText) },
        { ...common, ...(whole && { incrs: WHOLE_STEPS }), size: sideWidth, space: 28, values: (_, ticks) => ticks.map(sideText) },
      ],
      hooks: {
        setCursor: [(plot) => this.#showValues(plot)],
        draw: [(plot) => this.#showMarks(plot)],
      },
    };
  }

  #showValues({ cursor: { idx, left }, over }) {
    const { x, axis, series, format, heading } = this.spec;
    this.#tip.hidden = idx == null || idx >= x.length;
    if (this.#tip.hidden) return;
    const title = heading?.(idx) ?? `${axis} ${number(x[idx], 12)}`;
    const values = series.map(({ label, values }) => html("div", {}, `${label}: `, html("b", {}, format(values[idx]))));
    show(this.#tip, [html("div", { class: "note" }, title), ...values]);
    const [width, gap] = [this.#tip.offsetWidth, 12];
    this.#tip.style.left = `${Math.max(left + gap + width < over.clientWidth ? left + gap : left - gap - width, -40)}px`;
  }

  #showMarks(plot) {
    for (const old of plot.over.querySelectorAll(".mark")) old.remove();
    let taken = -Infinity; // how far the labels so far reach, in pixels
    for (const { x, label } of this.spec.marks ?? []) {
      if (x < plot.scales.x.min || x > plot.scales.x.max) continue;
      const left = plot.valToPos(x, "x");
      const fits = left > taken;
      if (fits) taken = left + 7 * label.length;
      plot.over.append(html("div", { class: "mark", style: { left: `${left}px` } }, fits && html("span", {}, label)));
    }
  }
}

customElements.define("line-chart", Chart);

export function chart(spec) {
  const series = spec.series.filter((one) => one && one.values.some((value) => value != null));
  if (series.every(({ style }) => style === "limit")) return remark(spec.empty);
  const label = `${series.map((one) => one.label).join(", ")} by ${spec.axis}`;
  return Object.assign(html("line-chart", { role: "img", "aria-label": label }), { spec: { ...spec, series } });
}

// `points` with an empty one wherever the reports paused, so that no line is drawn across a pause.
function withPauses(points) {
  const steps = points.slice(1).map(({ time }, n) => time - points[n].time);
  const usual = steps.toSorted((a, b) => a - b)[(steps.length - 1) >> 1];
  const longest = Math.max(PAUSE_STEPS * usual, SHORTEST_PAUSE_S);
  return points.flatMap((point, n) =>
    steps[n] > longest ? [point, { time: point.time + steps[n] / 2, paused: true }] : [point],
  );
}

// A chart of a history's points by time. Each of `series` has `value(point)` in place of `values`.
export function historyChart(history, { series, ...spec }) {
  const points = withPauses(history);
  let latest = -Infinity; // Replicas' clocks can differ, and uPlot needs its times in order.
  return chart({
    axis: "time",
    fromZero: true,
    empty: "There is nothing to draw in this time.",
    ...spec,
    x: points.map(({ time }) => (latest = Math.max(time, latest + 0.001))),
    heading: (n) => (points[n].paused ? "No reports" : `${clock(points[n].time)}, slot ${number(points[n].slot, 16)}`),
    series: series
      .filter(Boolean)
      .map(({ value, ...one }) => ({ ...one, values: points.map((point) => (point.paused ? null : (value(point) ?? null))) })),
  });
}

// The time that a history or a trend covers.
export const covered = (points) => (points.length ? `${clock(points[0].time)} to ${clock(points.at(-1).time)}` : "so far");

export const PERCENT_TICK = (value) => `${number(100 * value)}%`;
