// A dataset's summary: its figures, its variables, and the rows that were set aside.

import { folded, h, hint, notice, prose, table } from "./dom.js";
import { figure, formatName, label, place } from "./words.js";

const LEVELS_SHOWN = 12;

export function summaryOf(summary) {
  return [
    facts(summary),
    summary.warnings.map((warning) => notice("warning", prose(warning))),
    summary.variables.length ? variables(summary) : hint("There are no variables, such as sex or site."),
    rowGroups("Set aside", summary.set_aside),
    rowGroups("Kept, with a doubt", summary.flagged),
    summary.times && folded("Encounters by occasion", occasions(summary)),
  ];
}

function facts(summary) {
  const { times } = summary;
  const counts = { Rows: summary.records, Birds: summary.individuals, Encounters: summary.encounters, "Found dead": summary.recoveries || null };
  const pairs = [
    ["Read as", formatName(summary.format)],
    ...Object.entries(counts).map(([name, count]) => [name, count == null ? null : figure(count)]),
    ["Occasions", times && `${times.length} (${label(times[0])}–${label(times.at(-1))})`],
    ["States", summary.states?.length > 1 && summary.states.join(", ")],
  ];
  const items = pairs.filter(([, value]) => value).map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)));
  return h("dl", { class: "facts" }, items);
}

function variables(summary) {
  const values = ({ levels, minimum, maximum }) => {
    if (levels) return levels.slice(0, LEVELS_SHOWN).join(", ") + (levels.length > LEVELS_SHOWN ? ", …" : "");
    return minimum == null ? "–" : `${label(minimum)} to ${label(maximum)}`;
  };
  const rows = summary.variables.map((variable) => [variable.name, values(variable), figure(variable.unknown)]);
  return table("Variables", ["Variable", "Values", summary.kind === "table" ? "Empty cells" : "Birds without it"], rows, [2]);
}

function rowGroups(title, groups) {
  if (!groups?.length) return null;
  const rows = groups.map((group) => [[prose(group.description), hint(`First at ${place(group.rows[0])}`)], figure(group.records)]);
  return table(title, [title, "Rows"], rows, [1]);
}

function occasions({ times, encounters_per_occasion: counts }) {
  const max = Math.max(...counts);
  const rows = times.map((time, at) => [label(time), figure(counts[at]), h("meter", { max, value: counts[at], "aria-hidden": "true" })]);
  return table("Encounters by occasion", ["Occasion", "Encounters", ""], rows, [1]);
}
