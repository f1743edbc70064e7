// Opens the page that the address asks for, keeps it up to date, and says so when it cannot.
//
// A page is {title, everyMs, load}. Its `load` reads the API, and returns the nodes to show.

import { address, addressWith, asked } from "./address.js";
import { Refused, Replaced, Unreachable } from "./api.js";
import { armPage } from "./arm_page.js";
import { cellPage } from "./cell_page.js";
import { cellsPage } from "./cells_page.js";
import { byId, html, show } from "./dom.js";
import { clock, duration } from "./format.js";
import { learningPage } from "./learning_page.js";
import { searchPage } from "./search_page.js";

const UNATTENDED_AFTER_MS = 120000; // without a move of the pointer or a key
const UNATTENDED_SLOWDOWN = 5;
const REST_PER_LOAD = 3; // a slow service is left alone for this many times as long as it took to answer
const LONGEST_REST_MS = 30000;
const OVERDUE_MS = 5000; // a reading that takes longer makes the page look old
const TYPING_MS = 250;

let page;
let pageKey;
let loadedAt = null; // Unix seconds
let loading = null; // the page whose `load` is under way
let again = false; // whether the address changed during that load
let touchedAt = performance.now();
let timer;
let typing;

function pageFor({ cell, arm, view, search }) {
  if (!cell) return search ? [searchPage, search] : [cellsPage];
  if (arm) return [armPage, cell, arm];
  return [view === "learning" ? learningPage : cellPage, cell];
}

function open() {
  const [make, ...names] = pageFor(asked());
  page = make(...names);
  document.title = `${page.title} · Slotwise`;
}

function clear() {
  loadedAt = null;
  show(byId("page"), []);
  show(byId("updated"), []);
}

// Without a message, what the page shows is up to date.
function announce(message = "") {
  const age = message && loadedAt && duration(Date.now() / 1000 - loadedAt);
  show(byId("alert"), [message, age && ` What you see was read at ${clock(loadedAt)}, ${age} ago.`]);
  byId("page").classList.toggle("unread", Boolean(message));
}

function askForKey() {
  clear();
  announce(sessionStorage.getItem("key") ? "That is not the key." : "");
  sessionStorage.removeItem("key");
  byId("login").hidden = false;
  byId("key").focus();
}

function showLoaded(nodes) {
  const isFirst = loadedAt === null;
  loadedAt = Date.now() / 1000;
  show(byId("page"), nodes);
  if (isFirst && asked().search) requestAnimationFrame(() => byId("arms")?.scrollIntoView());
  show(byId("updated"), [`Read at ${clock(loadedAt)}`]);
  announce();
  for (const input of byId("page").querySelectorAll("input")) {
    if (input !== document.activeElement) input.value = asked()[input.name] ?? "";
  }
}

function showFailure(error) {
  if (error instanceof Replaced) return void (again = true);
  if (error.status === 401) return askForKey();
  if (error instanceof Unreachable) return announce("The service is gone: it does not answer. Trying again.");
  if (!(error instanceof Refused)) {
    announce("The dashboard could not show the service's answer.");
    return reportError(error);
  }
  if (error.status >= 500) return announce(`The service is in trouble: ${error.message}.`);
  clear();
  announce(`This page cannot be shown: ${error.message}.`);
  const { cell, arm } = asked();
  show(byId("page"), [html("a", { href: address({ cell: arm && cell }) }, arm ? `Go to ${cell}` : "Go to all cells")]);
  byId("page").classList.remove("unread");
}

async function refresh() {
  clearTimeout(timer);
  if (loading === page) return void (again = true);
  if (document.hidden || !byId("login").hidden) return;
  const [mine, began] = [(loading = page), performance.now()];
  const overdue = setTimeout(() => mine === page && announce("The service is slow to answer."), OVERDUE_MS);
  again = false;
  try {
    const nodes = await mine.load();
    if (mine !== page) return;
    showLoaded(nodes);
  } catch (error) {
    if (mine !== page) return;
    showFailure(error);
    open(); // The service may come back with other data, so the next reading starts afresh.
  } finally {
    clearTimeout(overdue);
    if (loading === mine) loading = null;
  }
  const usual = page.everyMs * (isUnattended() ? UNATTENDED_SLOWDOWN : 1);
  const rest = Math.max(usual, REST_PER_LOAD * (performance.now() - began));
  timer = setTimeout(refresh, again ? 0 : Math.min(rest, LONGEST_REST_MS));
}

const isUnattended = () => performance.now() - touchedAt > UNATTENDED_AFTER_MS;

function touch() {
  const wasUnattended = isUnattended();
  touchedAt = performance.now();
  if (wasUnattended) refresh();
}

function navigate() {
  const [make, ...names] = pageFor(asked());
  const key = JSON.stringify([make.name, ...names]);
  if (key !== pageKey) {
    pageKey = key;
    clearTimeout(typing);
    open();
    clear();
    byId("search-all").search.value = make === searchPage ? names[0] : "";
  }
  refresh();
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  byId("key").value = "";
  byId("login").hidden = true;
  refresh();
});

byId("search-all").addEventListener("submit", (event) => {
  event.preventDefault();
  pageKey = null; // The same text again is a new search.
  history.pushState(null, "", address({ search: event.target.search.value.trim() }));
  navigate();
});

// A box within a page sets the address's field of its own name.
byId("page").addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  const enter = () => location.replace(addressWith({ [target.name]: target.value.trim(), offset: 0 }));
  typing = setTimeout(enter, TYPING_MS);
});

document.addEventListener("visibilitychange", () => {
  if (document.hidden && loadedAt) announce("The page was paused while it was hidden.");
  refresh();
});
addEventListener("pointermove", touch);
addEventListener("keydown", touch);
addEventListener("hashchange", navigate);
navigate();
