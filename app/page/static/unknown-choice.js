// What to do with the birds that lack a variable.

import { field, h, hint, numberIn, numberInput, row, select } from "./dom.js";
import { spelt } from "./language.js";
import { counted } from "./words.js";

const MOST_LEVELS = 6;

export function unknownChoice({ name, levels, unknown }) {
  const sharable = levels?.length > 1 && levels.length <= MOST_LEVELS;
  const way = select(
    [
      ["keep", `Keep them, and use ${name} in no formula`],
      sharable && ["share", "Share them out by a ratio"],
      ["drop", "Leave them out"],
    ].filter(Boolean),
    { oninput: showWay },
  );
  // Young birds are mostly sexed only when they return, and then sharing is what keeps survival unbiased.
  if (sharable && name.toLowerCase() === "sex") way.value = "share";
  const shares = sharable ? levels.map((level) => [level, numberInput({ min: 0, value: 1 })]) : [];
  const ratio = shares.map(([level, input]) => field(`Share of ${level}`, input));
  const caution = hint(`If ${name} is more often known for birds that were seen again, this makes survival look too high.`);

  function showWay() {
    for (const part of ratio) part.hidden = way.value !== "share";
    caution.hidden = way.value !== "drop";
  }

  showWay();
  return {
    element: h("div", {}, row(field(`${counted(unknown, "bird")} of unknown ${name}`, way), ratio), caution),
    shared: () => way.value === "share" && [name, Object.fromEntries(shares.map(([level, input]) => [level, numberIn(input) ?? 0]))],
    // An unknown value equals nothing, not even itself.
    condition: () => way.value === "drop" && `${spelt(name)} == ${spelt(name)}`,
  };
}
