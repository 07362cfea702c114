// The model families, in words. A test holds their names and parameters to those of the engine.

const APPARENT = "Apparent survival";
const SEEN = "Encounter probability";
const REPORTED = "Chance that a dead bird is reported";
const SENIORITY = "Seniority: the chance that a bird was already present";

/** `needs` is what a dataset must hold; `ageless` families know neither age nor cohort. */
export const FAMILIES = {
  cjs: { title: "Live encounters (Cormack-Jolly-Seber)", parameters: { phi: APPARENT, p: SEEN } },
  multistate: {
    title: "Live encounters in several states (multistate)",
    needs: "states",
    parameters: { S: APPARENT, p: SEEN, psi: "Movement between states" },
  },
  burnham: {
    title: "Live encounters and dead recoveries (Burnham)",
    needs: "recoveries",
    parameters: { S: "Survival", p: SEEN, r: REPORTED, F: "Fidelity to the study area" },
  },
  recovery: { title: "Dead recoveries (Seber)", needs: "recoveries", parameters: { S: "Survival", r: REPORTED } },
  brownie: { title: "Dead recoveries (Brownie)", needs: "recoveries", parameters: { S: "Survival", f: "Recovery rate" } },
  seniority: { title: "Seniority (reverse time)", ageless: true, parameters: { gamma: SENIORITY, p: SEEN } },
  pradel_seniority: {
    title: "Survival and seniority (Pradel)",
    ageless: true,
    parameters: { phi: APPARENT, p: SEEN, gamma: SENIORITY },
  },
  pradel_lambda: {
    title: "Survival and population growth (Pradel)",
    ageless: true,
    parameters: { phi: APPARENT, p: SEEN, lambda: "Population growth" },
  },
  pradel_recruitment: {
    title: "Survival and recruitment (Pradel)",
    ageless: true,
    parameters: { phi: APPARENT, p: SEEN, f: "Recruitment" },
  },
};

export function familiesFor(dataset) {
  const holds = { states: dataset.states.length > 1, recoveries: dataset.recoveries > 0 };
  return Object.entries(FAMILIES).filter(([, { needs }]) => !needs || holds[needs]);
}

/** The name of the family's survival parameter, if it has one. */
export function survivalOf(family) {
  return ["phi", "S"].find((name) => name in (FAMILIES[family]?.parameters ?? {}));
}
