// Polls the API for what the address asks for: #cell=NAME&arm=ID.

import { byId, show } from "./dom.js";
import { showArm, showArms, showCell, showCells } from "./panels.js";
import { address } from "./parts.js";

const PAGE = 12;
const REFRESH_MS = 1000;
const LIST_MS = 15000; // the list of cells costs the service a read of each
const LARGE_MODEL = 100; // states; such an arm is fetched again only with a new plan

let cells = [];
let listedAt = -Infinity;
let offset = 0;
let shown = { cell: null, arm: null, plan: null };
let round = 0;
let timer;

class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

async function get(path, query = {}) {
  // A header is bytes, and the service compares them with the key in UTF-8.
  const key = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem("key") ?? ""));
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
    headers: key ? { Authorization: `Bearer ${key}` } : {},
    signal: AbortSignal.timeout(20000),
  });
  const body = await response.json();
  if (!response.ok) throw new Refused(response.status, body.detail);
  return body;
}

async function fetchArm(cell, id) {
  if (!id) return [null, "Its arms' indices will show here."];
  const same = shown.cell === cell.name && shown.arm?.id === id && shown.plan === cell.plan_version;
  if (same && (shown.arm.model.transitions?.[0].length ?? 0) > LARGE_MODEL) return [shown.arm];
  try {
    return [await get(`arms/${encodeURIComponent(id)}`, { cell: cell.name })];
  } catch (error) {
    if (error.status === 404 || error.status === 422) return [null, `This cell has no arm “${id}”.`];
    throw error;
  }
}

async function load(isCurrent) {
  if (performance.now() - listedAt > LIST_MS || cells.every(({ arm_count }) => !arm_count)) {
    ({ cells } = await get("cells"));
    listedAt = performance.now();
  }
  const asked = new URLSearchParams(location.hash.slice(1));
  const name = asked.get("cell") || (cells.find(({ arm_count }) => arm_count) ?? cells[0]).name;
  byId("login").hidden = true;
  byId("page").hidden = false;
  showCells(cells, name);
  if (name !== shown.cell) {
    offset = 0;
    shown = { cell: name };
    byId("cell").hidden = true;
  }

  const path = `cells/${encodeURIComponent(name)}`;
  const [cell, { points }] = await Promise.all([get(path), get(`${path}/trend`)]);
  if (offset >= cell.arm_count) offset = 0;
  const page = await get("arms", { cell: name, offset, limit: PAGE, order: byId("order").value });
  const [arm, absence] = await fetchArm(cell, asked.get("arm") || (shown.arm ?? page.arms[0])?.id);
  if (!isCurrent()) return;
  shown = { cell: name, arm, plan: cell.plan_version };
  byId("cell").hidden = false;
  showCell(cell, points);
  showArms(cell, page, offset, arm?.id);
  showArm(arm, absence);
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  let trouble = "";
  try {
    if (!document.hidden) await load(() => mine === round);
  } catch (error) {
    trouble = error instanceof Refused ? error.message : "The service does not answer. Trying again.";
    if (!(error instanceof Refused)) console.warn(error);
    if (error.status === 401) return askForKey();
  }
  if (mine !== round) return;
  show(byId("trouble"), [trouble]);
  timer = setTimeout(refresh, REFRESH_MS);
}

function askForKey() {
  show(byId("trouble"), [sessionStorage.getItem("key") ? "That is not the key." : ""]);
  sessionStorage.removeItem("key");
  byId("page").hidden = true;
  byId("login").hidden = false;
  byId("key").focus();
}

function on(id, type, action) {
  byId(id).addEventListener(type, (event) => {
    event.preventDefault();
    action();
    refresh();
  });
}

on("login", "submit", () => {
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
});
on("find", "submit", () => (location.hash = address({ cell: shown.cell, arm: byId("arm-id").value.trim() })));
on("order", "change", () => (offset = 0));
on("previous", "click", () => (offset = Math.max(offset - PAGE, 0)));
on("next", "click", () => (offset += PAGE));
byId("cell-filter").addEventListener("input", () => showCells(cells, shown.cell));
addEventListener("hashchange", refresh);
refresh();
