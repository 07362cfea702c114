// One stored dataset, and the form that fits models to it.

import { action } from "./actions.js";
import { download, get, remove } from "./api.js";
import { card, h, row } from "./dom.js";
import { fitForm } from "./fit-form.js";
import { summaryOf } from "./summary.js";
import { datasetName, moment } from "./words.js";

export async function datasetView({ id, signal }) {
  const dataset = await get(`/v1/datasets/${id}`, { signal });
  const { links } = dataset;
  const hasBirds = dataset.kind === "encounters";
  const faults = h("div");
  const saving = (label, path, name) => action(label, faults, () => download(path, name));

  async function discard() {
    if (!confirm("Delete this dataset and its files? The results of its jobs stay.")) return;
    await remove(links.self);
    location.hash = "#/datasets";
  }

  return [
    h("h1", {}, datasetName(dataset)),
    h("p", { class: "lead" }, `Added ${moment(dataset.created_at)} · `, h("code", {}, dataset.id)),
    card(
      "The data",
      summaryOf(dataset),
      faults,
      row(
        saving("Save as CSV", `${links.export}?format=csv`, "dataset.csv"),
        hasBirds && saving("Save for MARK", `${links.export}?format=inp`, "dataset.inp"),
        links.ledger && saving("Save what became of each row", links.ledger, "ledger.csv"),
        action("Delete", faults, discard, { class: "danger" }),
      ),
    ),
    hasBirds && card("Fit models", fitForm(dataset)),
  ];
}
