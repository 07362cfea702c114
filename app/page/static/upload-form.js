// Choosing files, and reading them in dry runs until the user is content.

import { action, refusal, requestPanel } from "./actions.js";
import { post } from "./api.js";
import { button, card, fill, h, hint, row } from "./dom.js";
import { readOptions } from "./read-options.js";
import { summaryOf } from "./summary.js";

const TYPING_MILLISECONDS = 600;

export function uploadForm(leaving) {
  let files = [];
  let reading, pending;
  const chosen = h("ul", { class: "files" });
  const outcome = h("div");
  const status = h("p", { class: "hint", role: "status" });
  const faults = h("div");
  const options = readOptions();
  const panel = requestPanel("POST /v1/datasets, as a form with each `file` and these `options`", options.value);
  const save = action("Keep this dataset", faults, keep, { class: "primary" });
  const review = card(
    "How the files were read",
    status,
    h("div", { class: "columns" }, outcome, options.element),
    faults,
    row(save),
    panel.element,
  );
  review.hidden = true;

  function form(given = options.value()) {
    const body = new FormData();
    for (const file of files) body.append("file", file);
    body.append("options", JSON.stringify(given));
    return body;
  }

  async function keep() {
    location.hash = `#/datasets/${(await post("/v1/datasets", form())).id}`;
  }

  /** Only what the user has seen read can be kept. */
  function outdate() {
    clearTimeout(pending);
    reading?.abort();
    save.disabled = true;
    outcome.ariaBusy = "true";
    fill(status, "Reading…");
    fill(faults);
    panel.refresh();
  }

  async function read() {
    outdate();
    review.hidden = !files.length;
    if (!files.length || leaving.aborted) return;
    const { signal } = (reading = new AbortController());
    try {
      const summary = await post("/v1/datasets?dry_run=true", form(), { signal });
      fill(outcome, summaryOf(summary));
      fill(status, "Nothing is stored yet. Check the figures, and correct the reading if they look wrong.");
      options.suit(summary);
      save.disabled = false;
      outcome.ariaBusy = "false";
    } catch (error) {
      if (signal.aborted) return;
      fill(outcome, refusal(error));
      fill(status, "The files could not be read. Correct the reading, or the files themselves.");
      outcome.ariaBusy = "false";
      // Read as a plain table, the files still give their headers, from which the user can choose columns.
      const asTable = () => post("/v1/datasets?dry_run=true", form({ kind: "table" }), { signal }).catch(() => ({}));
      const { headers } = error.problem?.status === 422 ? await asTable() : {};
      if (!signal.aborted) options.suit({ headers });
    }
  }

  function choose(wanted) {
    files = wanted;
    if (!files.length) options.reset();
    const without = (file) => () => {
      choose(files.filter((other) => other !== file));
      picker.focus();
    };
    const item = (file) => h("li", {}, file.name, button("Remove", without(file), { "aria-label": `Remove ${file.name}` }));
    fill(chosen, files.map(item));
    read();
  }

  function add(more) {
    choose([...files.filter((file) => !more.some(({ name }) => name === file.name)), ...more]);
    picker.value = "";
  }

  options.element.addEventListener("input", () => {
    outdate();
    pending = setTimeout(read, TYPING_MILLISECONDS);
  });
  leaving.addEventListener("abort", outdate);
  const picker = h("input", { type: "file", multiple: true, class: "unseen", onchange: () => add([...picker.files]) });
  return [card("Your data", dropZone(picker, add), chosen), review];
}

function dropZone(picker, add) {
  const zone = h(
    "label",
    {
      class: "drop",
      ondragover: () => zone.classList.add("over"),
      ondragleave: () => zone.classList.remove("over"),
      ondrop: (event) => {
        zone.classList.remove("over");
        add([...event.dataTransfer.files]);
      },
    },
    picker,
    h("strong", {}, "Drop files here, or ", h("u", {}, "choose files")),
    hint("Ringing exports (CSV, Excel, EURING), MARK .inp files or tables of encounter histories. Several files make one dataset."),
  );
  return zone;
}
