// Writing any request by hand, or changing that of an earlier job.

import { action, asJson, showJob } from "./actions.js";
import { get, post } from "./api.js";
import { card, field, h, row } from "./dom.js";

const FIRST = {
  kind: "matrix",
  template: { census: "pre_breeding" },
  parameters: { juvenile_survival: 0.2, adult_survival: 0.6, fecundity: 1.5 },
};

export async function requestView({ id, signal }) {
  const request = id ? await get(`/v1/jobs/${id}/request`, { signal }) : FIRST;
  const text = h("textarea", { rows: 22, spellcheck: "false", class: "code" }, asJson(request));
  const faults = h("div");
  const run = async () => showJob(await post("/v1/jobs", text.value));
  return [
    h("h1", {}, "JSON request"),
    h("p", { class: "lead" }, "Run any kind of analysis. The ", h("a", { href: "/docs" }, "API docs"), " describe every field."),
    card(null, field("Request", text), faults, row(action("Run", faults, run, { class: "primary" }))),
  ];
}
