// The pieces that all pages are made of.

import { addressWith } from "./address.js";
import { html } from "./dom.js";
import { count, NONE, percent } from "./format.js";

// `note` says what the figures are, and the time that they cover.
export const card = (id, title, note, ...content) =>
  html("section", { id, class: "card" }, html("h2", {}, title), html("p", { class: "note" }, note), ...content);

export const grid = (...cards) => html("div", { class: "grid" }, ...cards);

// `tone` is "good", "bad", "warning" or "plain".
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

export const remark = (text) => html("p", { class: "remark" }, text);

// Each entry is [name, value, the time that it covers, whether it is bad], or false to leave it out.
export function figures(entries) {
  const tile = ([name, value, note, bad]) =>
    html("div", {}, html("dt", {}, name), html("dd", { class: bad ? "bad" : null }, value), html("dd", { class: "note" }, note));
  return html("dl", { id: "figures" }, ...entries.filter(Boolean).map(tile));
}

// Each entry is [name, value], or false to leave it out.
export function facts(entries) {
  const line = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  return html("dl", { class: "facts" }, ...entries.filter(Boolean).map(line));
}

// A column is {name, value, numeric, optional}, and `value(row)` gives a cell's content: one child or several.
// An optional column is left out if no row has anything for it.
export function table(columns, rows, rowClass = () => null) {
  const shown = columns.filter(({ value, optional }) => !optional || rows.some((row) => value(row) !== NONE));
  const head = shown.map(({ name, numeric }) => html("th", { class: numeric && "numeric" }, name));
  const body = rows.map((row) => {
    const cells = shown.map(({ name, value, numeric }) => {
      const content = value(row);
      const classes = [numeric && "numeric", content === NONE && "none"].filter(Boolean).join(" ");
      return html("td", { class: classes, "data-name": name }, ...[content].flat());
    });
    return html("tr", { class: rowClass(row) }, ...cells);
  });
  const whole = html("table", {}, html("thead", {}, html("tr", {}, ...head)), html("tbody", {}, ...body));
  return rows.length > 0 && html("div", { class: "table" }, whole);
}

export const lines = (entries) => (entries.length ? entries.map((entry) => html("div", {}, entry)) : NONE);

// A part of a whole, as a bar and in per cent, with a tick at each of `limits`. The whole width stands for `widest`.
// Only a bar whose whole width stands for 100% has a track.
export function bar(part, limits, widest, bad) {
  const width = (value) => `${100 * Math.min(value / widest, 1)}%`;
  const ticks = limits.filter((limit) => limit != null).map((limit) => html("b", { style: { left: width(limit) } }));
  const classes = ["bar", widest === 1 && "whole", bad && "bad"].filter(Boolean).join(" ");
  const filled = html("i", { style: { width: width(part ?? 0) } });
  return [html("span", { class: classes }, filled, ...ticks), html("span", {}, percent(part))];
}

// Links that set the address's `field`. `labels` has a label for each value, and the first value is the default.
export function choice(field, labels, chosen, otherChanges = {}) {
  const links = Object.entries(labels).map(([value, label], place) => {
    const href = addressWith({ [field]: place && value, ...otherChanges });
    return html("a", { href, "aria-current": value === chosen }, label);
  });
  return html("span", { class: "choice" }, ...links);
}

export const searchBox = (name, label) =>
  html("input", { name, type: "search", maxlength: 128, placeholder: label, "aria-label": label });

export const controls = (...children) => html("div", { class: "controls" }, ...children);

export function pager(offset, size, total) {
  const link = (text, to, possible) => html("a", { href: possible && addressWith({ offset: to }) }, text);
  const range = `${count(offset + 1)} to ${count(Math.min(offset + size, total))} of ${count(total)}`;
  const links = [link("Previous", Math.max(offset - size, 0), offset > 0), link("Next", offset + size, offset + size < total)];
  return total > size && controls(html("span", { id: "range" }, range), html("span", { class: "choice" }, ...links));
}
