// The analyses that can follow a finished job.

import { jobForm } from "./actions.js";
import { card, checkbox, field, folded, h, hint, numberIn, numberInput, row, select } from "./dom.js";
import { survivalOf } from "./families.js";
import { growthForm } from "./growth-form.js";

const TESTABLE = ["cjs", "multistate"];

export function nextSteps(id, result, query) {
  const steps =
    result.kind === "study"
      ? Object.entries(result.steps).flatMap(([name, step]) => (step.averaged ? afterFit(`${id}/${name}`, step, `: ${name}`) : []))
      : stepsAfter(id, result, query);
  const offered = steps.filter(Boolean);
  return offered.length ? card("Go on from here", offered) : null;
}

function stepsAfter(id, result, query) {
  const request = result.provenance.request;
  const tested = result.kind === "bootstrap" ? request.job : result.kind === "gof" && query.get("fit");
  if (tested) return [folded("Rank the models again with this c-hat", rerankForm(tested, id))];
  if (result.kind === "matrix") return [folded("Project the population", projectionForm(request))];
  return result.averaged ? afterFit(id, result) : [];
}

function afterFit(id, fit, suffix = "") {
  const models = fit.models.filter(({ converged }) => converged);
  if (!models.length) return [];
  const tests = fit.provenance?.request.dataset && TESTABLE.includes(fit.family) && gofForm(id, fit, models);
  return [
    folded(`Test the fit${suffix}`, h("div", { class: "columns even" }, bootstrapForm(id, models), tests || null)),
    survivalOf(fit.family) && folded(`Work out the growth rate${suffix}`, growthForm(id, fit, models)),
  ];
}

function bootstrapForm(job, models) {
  const general = models.toSorted((one, other) => other.k - one.k);
  const model = select(general.map(({ name, k }) => [name, `${name}, ${k} parameters`]));
  const replicates = numberInput({ min: 1, step: 1, value: 500, required: true });
  return jobForm(
    { label: "Run the bootstrap", build: () => ({ kind: "bootstrap", job, model: model.value, replicates: numberIn(replicates) }) },
    h("h3", {}, "Bootstrap"),
    hint("Compares the model with data that are simulated from it, and estimates c-hat."),
    field("Model to test", model, "It is usual to test the most general model, which is listed first."),
    field("Replicates", replicates),
  );
}

function gofForm(job, { family, provenance: { request } }, models) {
  const { dataset, where, years, from_age, unknown } = request;
  const inEstimates = new Set(models.flatMap(({ estimates }) => estimates.flatMap(({ at }) => Object.keys(at))));
  const builtIn = ["time", "age", "cohort", "trap", "state", "tostate", ...Object.keys(request.variables ?? {})];
  const groups = [...inEstimates].filter((name) => !builtIn.includes(name)).map((name) => [name, checkbox(`Test each ${name} apart`, { checked: true })]);
  // The tests know no ages, and would take low first-year survival for a lack of fit.
  const byAge = /\bage\b/i.test(JSON.stringify([request.variables, models.map(({ formulas }) => formulas)]));
  const fromAge = numberInput({ min: 0, value: from_age ?? (byAge ? 1 : "") });
  const build = () => {
    const by = groups.filter(([, box]) => box.input.checked).map(([name]) => name);
    const birds = Object.entries({ where, years, from_age: numberIn(fromAge), unknown }).filter(([, value]) => value != null);
    return { kind: "gof", dataset, family, ...Object.fromEntries(birds), by };
  };
  return jobForm(
    { label: "Run the tests", build, query: `?fit=${encodeURIComponent(job)}` },
    h("h3", {}, "Transience and trap dependence"),
    hint("The tests of U-CARE. They tell in what way the data depart from a model with yearly rates."),
    field("Only encounters from this age on", fromAge, "Young birds that survive less well would pass for transients."),
    groups.map(([, box]) => box.element),
  );
}

function rerankForm(job, test) {
  return jobForm(
    { label: "Rank again", build: () => ({ kind: "rerank", job, c_hat: { job: test } }) },
    hint("Nothing is fitted again. A c-hat above 1 favours simpler models and widens every interval."),
  );
}

function projectionForm({ stages, matrix, template, fertility, definitions, parameters }) {
  const initial = numberInput({ min: 1, step: 1, required: true });
  const years = numberInput({ min: 1, step: 1, value: 25, required: true });
  const build = () => ({
    kind: "projection",
    ...Object.fromEntries(Object.entries({ stages, matrix, template, fertility, definitions }).filter(([, value]) => value)),
    parameters,
    initial: numberIn(initial),
    years: numberIn(years),
    demographic_chance: true,
    rate_uncertainty: true,
  });
  return jobForm(
    { label: "Project", build },
    hint("Includes the uncertainty of the rates and the luck of single birds, but no good and bad years."),
    row(field(template ? "Females now" : "Birds now, in all stages", initial), field("Years ahead", years)),
  );
}
