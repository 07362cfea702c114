// The controls with which a user corrects how files are read.

import { checkbox, field, fill, folded, h, hint, listIn, numberIn, numberInput, options, row, select, textInput } from "./dom.js";

const DATED = ["records", "euring", "demon", "bbl"];
const MONTHS = "January February March April May June July August September October November December".split(" ");
const DAYS = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const RECORD_ROLES = {
  ring: "Ring number",
  date: "Date",
  year: "Year alone",
  species: "Species",
  age: "Age",
  sex: "Sex",
  type: "Record type",
  condition: "Alive or dead",
  site: "Site",
  state: "State",
};
const HISTORY_ROLES = { ch: "Encounter history", freq: "Number of birds" };
const NO_COLUMN = "\u0000";

/** Each group has a `value()` with its options, and shows for the `formats` that it applies to. */
export function readOptions() {
  const groups = [
    seasonGroup(),
    columnsGroup("Columns of dated records", RECORD_ROLES, ["records", "demon", "bbl"]),
    recordsGroup(),
    columnsGroup("Columns of histories", HISTORY_ROLES, ["ch"]),
    countsGroup(),
    generalGroup(),
  ];
  const onsubmit = (event) => event.preventDefault();
  const element = h("form", { class: "options", onsubmit }, h("h3", {}, "Correct the reading"), groups.map((g) => g.element));
  return {
    element,
    value: () => groups.map((group) => stated(group.value())).reduce(merged),
    reset: () => element.reset(),
    /** Takes a summary, or as much of one as is known. A group that is in use stays in sight. */
    suit(summary) {
      for (const group of groups) {
        const applies = !summary.format || !group.formats || group.formats.includes(summary.format);
        group.element.hidden = !applies && !Object.keys(stated(group.value())).length;
        group.suit?.(summary);
      }
    },
  };
}

function stated(given) {
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
}

function merged(one, other) {
  const columns = { ...one.columns, ...other.columns };
  return { ...one, ...other, ...(Object.keys(columns).length ? { columns } : {}) };
}

function seasonGroup() {
  const [start, end] = [dayPicker("From", () => 1), dayPicker("To", (month) => DAYS[month - 1])];
  const element = folded(
    "Season",
    hint("Live encounters count only in this part of each year. Without a season, the calendar year counts."),
    start.element,
    end.element,
  );
  element.open = true;
  const season = () => ({ start: start.value() ?? "01-01", end: end.value() });
  return { element, formats: DATED, value: () => ({ season: start.value() || end.value() ? season() : undefined }) };
}

function dayPicker(name, usualDay) {
  const day = numberInput({ min: 1, max: 31, step: 1 });
  const oninput = () => (day.value = month.value && usualDay(Number(month.value)));
  const month = select([["", "Not set"], ...MONTHS.map((text, place) => [place + 1, text])], { oninput });
  const padded = (number) => String(number).padStart(2, "0");
  return {
    element: row(field(`${name} month`, month), field(`${name} day`, day)),
    value: () => (month.value ? `${padded(month.value)}-${padded(day.value || usualDay(Number(month.value)))}` : undefined),
  };
}

function columnsGroup(title, roles, formats) {
  const choosers = Object.keys(roles).map((role) => [role, select([["", "Automatic"]])]);
  const element = folded(title, row(choosers.map(([role, chooser]) => field(roles[role], chooser))));
  return {
    element,
    formats,
    value() {
      const chosen = choosers.filter(([, { value }]) => value);
      const columns = chosen.map(([role, { value }]) => [role, value === NO_COLUMN ? null : value]);
      return { columns: columns.length ? Object.fromEntries(columns) : undefined };
    },
    suit({ headers, columns, format }) {
      if (!headers) return;
      element.open ||= !format;
      for (const [role, chooser] of choosers) {
        const { value } = chooser;
        const found = columns && !value ? `Found: ${columns[role] ?? "none"}` : "Automatic";
        const names = [...new Set([...headers, value])].filter((name) => name && name !== NO_COLUMN);
        fill(chooser, options([["", found], ...names.map((name) => [name, name]), [NO_COLUMN, "No column"]]));
        chooser.value = value;
      }
    },
  };
}

function recordsGroup() {
  const species = textInput();
  const order = select([["", "Automatic"], ["dmy", "Day, month, year"], ["mdy", "Month, day, year"], ["ymd", "Year, month, day"]]);
  const ages = select([["", "Automatic"], ["euring", "EURING codes"], ["bbl", "BBL codes"], ["years", "Years"]]);
  const last = numberInput({ step: 1 });
  const all = checkbox("Keep doubtful records, such as those of manipulated birds");
  return {
    element: folded(
      "Species, dates and ages",
      field("Species to keep", species, "As the file names it. The option `species`."),
      field("Order of dates", order, "The option `date_order`."),
      field("Ages are", ages, "The option `age_codes`."),
      field("Last year of the study", last),
      all.element,
    ),
    formats: DATED,
    value: () => ({
      species: species.value.trim() || undefined,
      date_order: order.value || undefined,
      age_codes: ages.value || undefined,
      last_occasion: numberIn(last),
      keep_all: all.input.checked || undefined,
    }),
  };
}

function countsGroup() {
  const [name, levels, covariates] = [textInput({ placeholder: "group" }), textInput(), textInput()];
  return {
    element: folded(
      "Groups and covariates of a MARK file",
      field("The count columns stand for", name, "A variable's name, such as sex."),
      field("Their labels, in order", levels, "Separated by commas, such as female, male. The option `frequency_columns`."),
      field("Names of the covariates after them", covariates, "Separated by commas. The option `covariates`."),
    ),
    formats: ["inp"],
    value: () => ({
      frequency_columns: listIn(levels)?.map((level) => ({ [name.value.trim() || "group"]: level })),
      covariates: listIn(covariates),
    }),
  };
}

function generalGroup() {
  const kind = select([["", "Encounters of marked birds"], ["table", "A plain table, such as counts or broods"]]);
  const coding = select([["", "Automatic"], ["live", "Live encounters"], ["states", "States"], ["live_dead", "Live and dead pairs (LDLD)"]]);
  const first = numberInput();
  const more = h("textarea", { rows: 3, class: "code", spellcheck: "false" });
  return {
    element: folded(
      "First year and other options",
      field("First year or occasion", first, "The option `first_occasion`."),
      field("The files hold", kind),
      field("Histories are coded as", coding, "The option `coding`."),
      field("Further options as JSON", more, 'Such as {"intervals": [1, 2, 1]}. The API docs list them under ReadOptions.'),
    ),
    value: () => ({ kind: kind.value || undefined, coding: coding.value || undefined, first_occasion: numberIn(first), ...objectIn(more) }),
  };
}

function objectIn(input) {
  try {
    const given = JSON.parse(input.value.trim() || "{}");
    if (given.constructor === Object) return given;
  } catch {
    // Told below, in the same words as for JSON that is no object.
  }
  throw new Error("The further options must be one JSON object, in curly brackets.");
}
