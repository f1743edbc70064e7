// An arm's promises in words, and whether they are being kept.

import { duration, mbps, milliseconds, number, percent, plural } from "./format.js";
import { badge } from "./widgets.js";

const slots = (value) => plural(value, "slot");

// By the API's name: what to call a promise, and how to write its amount.
const OF_ANY_ARM = {
  min_share: ["Least share", percent],
  max_share: ["Greatest share", percent],
  min_rate: ["Least rate", (value) => `${number(value, 3)} a slot`],
  max_rate: ["Greatest rate", (value) => `${number(value, 3)} a slot`],
  max_wait: ["Longest wait", slots],
  penalty_budget: ["Penalty budget", (value) => `${number(value, 3)} a slot`],
};
const OF_A_FLOW = { ...OF_ANY_ARM, min_rate: ["GBR", mbps], max_rate: ["MBR", mbps], deadline_ms: ["Deadline", milliseconds] };

// Each is {name, label, format, promised, achieved, violation, suspension, missed}.
export function promisesOf(arm, isFlow) {
  const made = { ...arm.guarantees, ...(arm.deadline_ms !== null && { deadline_ms: { promised: arm.deadline_ms } }) };
  return Object.entries(made).map(([name, guarantee]) => {
    const [label, format] = (isFlow ? OF_A_FLOW : OF_ANY_ARM)[name] ?? [name, number];
    const suspension = arm.suspensions.find(({ promise }) => promise === name);
    return { name, label, format, ...guarantee, suspension, missed: arm.missed.includes(name) };
  });
}

export const inTrouble = (arm) => arm.starved || arm.missed.length > 0 || arm.suspensions.length > 0;

export function troubleBadges(arm, isFlow) {
  const broken = promisesOf(arm, isFlow).filter(({ suspension, missed }) => suspension || missed);
  return [
    ...(arm.starved ? [badge("bad", "Starved")] : []),
    ...broken.map(({ label, suspension }) =>
      badge("bad", suspension ? `${label} suspended for ${duration(suspension.seconds)}` : `${label} missed`),
    ),
  ];
}
