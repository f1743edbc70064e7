// One device: what it gets now and over time, its promises and its events. Other arms show their indices.

import { armPath, cellPath, followHistory, get, sparing } from "./api.js";
import { armTables } from "./arm_tables.js";
import { frame, recently } from "./cell_frame.js";
import { chart, covered, historyChart, PERCENT_TICK } from "./charts.js";
import { html } from "./dom.js";
import { eventsCard, followEvents } from "./events.js";
import { bytes, clock, duration, mbps, milliseconds, NONE, number, percent, plural, sentence } from "./format.js";
import { promisesOf, troubleBadges } from "./promises.js";
import { badge, card, facts, figures, grid, lines, remark, table } from "./widgets.js";

const LARGE_MODEL = 100; // states; such an arm's reply is long, so it is read seldom
const LARGE_MODEL_MS = 30000;
const MOST_SEARCHED = 200; // arms, among which to look for the other flows of a user

function flowFigures(cell, flow) {
  const period = recently(cell);
  const late = flow.missed.includes("deadline_ms");
  return figures([
    ["Rate", mbps(flow.rate), period, flow.starved || flow.missed.includes("min_rate")],
    ["Rate while it has data", mbps(flow.burst_rate), period],
    ["Part of the blocks", percent(flow.airtime), period],
    ["Mean delay", milliseconds(flow.mean_delay_ms), period],
    flow.deadline_ms !== null && ["Bytes in time", percent(flow.in_time), period, late],
    flow.deadline_ms !== null && ["Frames in time", percent(flow.packets_in_time), period, late],
  ]);
}

const banditFigures = (arm) =>
  figures([
    ["Share", percent(arm.share), "of its available slots, since it joined"],
    ["Mean reward", number(arm.mean_reward), "a slot, since it joined"],
    arm.mean_penalty !== null && ["Mean penalty", number(arm.mean_penalty), "a slot, since it joined"],
    ["Longest wait", plural(arm.longest_wait, "slot"), "since it joined"],
    arm.belief !== null && ["Belief", number(arm.belief, 3), "that its channel was good in the last slot"],
  ]);

// The last event of `kind` about one promise of `arm`. An event names its promise only in its sentence.
const lastEvent = (events, kind, arm, promise) =>
  events.findLast((event) => event.kind === kind && event.detail.replace(`'${arm.id}'`, "").includes(promise));

function promiseState(arm, { name, suspension, missed, achieved }, events) {
  const [began, ended] = ["suspended", "resumed"].map((kind) => lastEvent(events, kind, arm, name));
  const isOver = ended && !(began?.id > ended.id);
  const prose = (text) => html("span", { class: "prose" }, text);
  if (suspension) {
    const since = began && !isOver ? `Since ${clock(began.time)}, for` : "For";
    const story = `${since} ${duration(suspension.seconds)} of the cell's clock. ${sentence(suspension.cause)}`;
    return [badge("bad", "Suspended"), prose(story)];
  }
  const isUntried = (name === "deadline_ms" ? arm.packets_in_time : achieved) === null;
  const state = missed ? badge("bad", "Missed") : isUntried ? badge("plain", "No data to judge by") : badge("good", "Kept");
  const from = began ? `from ${clock(began.time)} ` : "";
  return [state, ...(isOver ? [prose(`It was last suspended ${from}until ${clock(ended.time)}.`)] : [])];
}

function promisesCard(cell, arm, isFlow, events) {
  const recent = {
    min_rate: mbps(arm.rate),
    max_rate: mbps(arm.rate),
    min_share: percent(arm.airtime),
    max_share: percent(arm.airtime),
    deadline_ms: arm.packets_in_time === null ? NONE : `${percent(arm.packets_in_time)} of frames in time`,
  };
  const overall = ({ format, achieved }) => (achieved == null ? NONE : format(achieved));
  const columns = [
    { name: "Promise", value: ({ label, format, promised }) => `${label} ${format(promised)}` },
    { name: "State", value: (promise) => lines(promiseState(arm, promise, events)) },
    { name: "Recently", value: ({ name }) => recent[name] ?? NONE, numeric: true, optional: true },
    { name: "Since it was promised", value: overall, numeric: true, optional: true },
  ];
  const promises = promisesOf(arm, isFlow);
  const note = isFlow && `“Recently” is ${recently(cell)}. A promise counts only while the flow has data.`;
  return promises.length > 0 && card("promises", "Promises", note, table(columns, promises));
}

function historyCards(flow, history, events) {
  const marks = events
    .filter(({ kind }) => ["suspended", "resumed", "starved", "changed"].includes(kind))
    .map(({ time, kind }) => ({ x: time, label: kind }));
  const limit = (label, value) => value !== null && { label, style: "limit", value: () => value };
  const overTime = (id, title, what, spec) => {
    const none = "It has no history yet. A point comes each second, for a cell's first 1,000 flows.";
    const drawn = historyChart(history, { marks, ...spec, ...(history.length === 0 && { empty: none }) });
    return card(id, title, `${what}, ${covered(history)}.`, drawn);
  };
  const parts = { format: percent, tick: PERCENT_TICK };
  const isFullBuffer = history.length > 0 && history.every((point) => point.backlog === null && point.mean_delay_ms === null);
  const ofQueue = () => [
    overTime("delay", "Delay", "Mean age in ms of the bytes that left in each second", {
      series: [{ label: "Mean delay", value: (point) => point.mean_delay_ms }, limit("Deadline now", flow.deadline_ms)],
      format: milliseconds,
      empty: "It sent nothing in this time.",
    }),
    overTime("backlog", "Backlog", "Mean bytes waiting in each second", {
      series: [{ label: "Backlog", value: (point) => point.backlog }],
      format: bytes,
      whole: true,
    }),
  ];
  const noQueue = remark("No backlog is reported for it, so its delay is not known. It counts as always having data.");
  return [
    overTime("rate", "Rate", "Mbit/s in each second", {
      series: [{ label: "Rate", value: (point) => point.rate }, limit("GBR now", flow.min_rate), limit("MBR now", flow.max_rate)],
      format: mbps,
    }),
    overTime("level", "Channel level", "Mean reported level (CQI) in each second in which it had data", {
      series: [{ label: "Level", value: (point) => point.level }],
      format: (level) => number(level, 3),
      whole: true,
    }),
    ...(isFullBuffer ? [card("delay", "Delay and backlog", "", noQueue)] : ofQueue()),
    overTime("blocks", "Blocks", "Its part of the cell's blocks in each second", {
      series: [{ label: "Blocks", value: (point) => point.airtime }],
      ...parts,
    }),
    flow.deadline_ms !== null &&
      overTime("in-time", "Bytes in time", "Part of the bytes of each second that met the deadline", {
        series: [{ label: "In time", value: (point) => point.in_time }],
        ...parts,
      }),
  ];
}

function indexCard(arm) {
  const hidden = arm.belief !== null;
  const first = arm.model.first_state ?? (arm.model.kind === "age" ? 1 : 0);
  const tables = Object.entries(arm.indices ?? {});
  const alike = tables.length > 1 && tables.every(([, values]) => `${values}` === `${tables[0][1]}`);
  const series = (alike ? tables.slice(0, 1) : tables).map(([resource, values]) => ({
    label: alike ? "On each of its resources" : `On resource ${resource}`,
    values,
  }));
  const drawn = chart({
    series,
    axis: hidden ? "belief that the channel is good" : "state",
    x: series[0]?.values.map((_, n, all) => (hidden ? n / (all.length - 1) : first + n)),
    marks: hidden ? [{ x: arm.belief, label: "belief now" }] : [],
    format: number,
    empty: arm.status === "ready" ? "This policy has no index table." : "Its plan is being solved.",
  });
  return card("indices", "Index", "By the live plan. A higher index is served sooner.", drawn);
}

function factsCard(arm, isFlow) {
  const entries = [
    ["Model", arm.model.kind],
    arm.user && ["User", arm.user],
    arm.slice && ["Slice", arm.slice],
    ["Priority", number(arm.priority)],
    arm.weight !== 1 && ["Weight", number(arm.weight)],
    arm.barred.length > 0 && ["Barred from", arm.barred.join(", ")],
    arm.user_max_rate !== null && ["Its user's cap", mbps(arm.user_max_rate)],
    isFlow && ["Longest wait", `${plural(arm.longest_wait, "slot")}, since it joined`],
    arm.error_rate !== null && ["Blocks that fail", `${percent(arm.error_rate)} of its last 200 first tries`],
    arm.report_trust !== null && ["Trust in its reports", `${number(arm.report_trust, 2)}, from 0 to 1`],
    arm.verdict && ["Indexability", arm.verdict],
    arm.penalty_price !== null && ["Price of its promise", number(arm.penalty_price)],
  ];
  return card("facts", "About it", "", facts(entries));
}

async function siblingsOf(cell, { id, user }) {
  const { arms } = user ? await get("arms", { cell, search: user, limit: MOST_SEARCHED }) : { arms: [] };
  return arms.filter((other) => other.user === user && other.id !== id);
}

export function armPage(name, id) {
  const readArm = () => get(armPath(id), { cell: name });
  const readLargeArm = sparing(readArm, LARGE_MODEL_MS);
  const readHistory = sparing(followHistory(armPath(id), { cell: name }));
  const readEvents = followEvents(name, id);
  let isLarge = false;

  async function load() {
    const [cell, events] = await Promise.all([get(cellPath(name)), readEvents()]);
    const story = eventsCard(cell, events, { linkArms: false });
    let arm;
    try {
      arm = await (isLarge ? readLargeArm(`${cell.last_slot} ${cell.plan_version}`) : readArm());
    } catch (error) {
      if (error.status !== 404) throw error;
      const absence = `This cell has no arm “${id}”${events.length ? " any more" : ""}.`;
      return frame(cell, { arm: id }, html("p", { id: "absence", class: "notice" }, absence), events.length > 0 && story);
    }
    isLarge = (arm.model.transitions?.[0].length ?? 0) > LARGE_MODEL;
    const isFlow = arm.model.kind === "flow";
    const [history, siblings] = await Promise.all([isFlow && readHistory(cell.last_slot), siblingsOf(name, arm)]);
    return frame(
      cell,
      { arm: id, badges: troubleBadges(arm, isFlow) },
      isFlow ? flowFigures(cell, arm) : banditFigures(arm),
      promisesCard(cell, arm, isFlow, events),
      grid(...(isFlow ? historyCards(arm, history, events) : [indexCard(arm)])),
      story,
      siblings.length > 0 && card("siblings", `Other flows of ${arm.user}`, "", ...armTables(cell, siblings)),
      factsCard(arm, isFlow),
    );
  }
  return { title: `${id} in ${name}`, everyMs: 1000, load };
}
