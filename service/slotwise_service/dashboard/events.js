// The events of a cell or of one arm.

import { address, asked } from "./address.js";
import { cellPath, following } from "./api.js";
import { html } from "./dom.js";
import { clock, count, NONE } from "./format.js";
import { badge, card, choice, controls, remark, table } from "./widgets.js";

const ROUTINE = ["joined", "left", "plan"];
const TONES = { suspended: "bad", starved: "bad", resumed: "good", outlier: "warning", drift: "warning", repaired: "warning" };
const KEPT = 200; // of each kind, so that a flood of one kind cannot push out the others
const FEW = 10;

function trim(events) {
  const seen = {};
  return events.toReversed().filter(({ kind }) => (seen[kind] = (seen[kind] ?? 0) + 1) <= KEPT).reverse();
}

export const followEvents = (cell, arm) => following(`${cellPath(cell)}/events`, { arm }, "events", trim);

export const isNotable = ({ kind }) => !ROUTINE.includes(kind);

// The newest events first. The address's `events` chooses between a few of those that `wanted` picks, and all.
export function eventsCard(cell, events, { wanted = () => true, linkArms = true }) {
  const all = asked().events === "all";
  const shown = (all ? events.slice(-KEPT) : events.filter(wanted).slice(-FEW)).toReversed();
  const arm = (event) => html("a", { class: "name", href: address({ cell: cell.name, arm: event.arm }) }, event.arm);
  const columns = [
    { name: "Time", value: ({ time }) => html("time", {}, clock(time)) },
    { name: "Slot", value: ({ slot }) => count(slot), numeric: true },
    { name: "Event", value: ({ kind }) => badge(TONES[kind] ?? "plain", kind) },
    { name: "Arm", value: (event) => (linkArms && event.arm ? arm(event) : NONE), optional: true },
    { name: "What happened", value: ({ detail }) => html("span", { class: "prose" }, detail) },
  ];
  const more = choice("events", { few: "Latest of note", all: `All, up to ${KEPT}` }, all ? "all" : "few");
  return card(
    "events",
    "Events",
    "The newest is first. Times are this browser's local time.",
    (all || shown.length < events.length) && controls(more),
    table(columns, shown) || remark("Nothing of note has happened."),
  );
}
