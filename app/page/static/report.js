// A job's report, fetched with the key and shown in a frame in which no script can run.

import { action } from "./actions.js";
import { download, get, getText } from "./api.js";
import { button, checkbox, folded, h, row } from "./dom.js";

export async function reportOf({ id, links }, signal) {
  const [html, contents] = await Promise.all([getText(links.report, { signal }), get(links.contents, { signal })]);
  const faults = h("div");
  const frame = h("iframe", { title: "Report", src: "/page/report.html", sandbox: "allow-same-origin allow-modals" });

  frame.addEventListener("load", () => {
    const root = frame.contentDocument.documentElement;
    root.innerHTML = html;
    const sizer = new ResizeObserver(() => (frame.height = Math.ceil(root.getBoundingClientRect().height) + 1));
    sizer.observe(root);
    signal.addEventListener("abort", () => sizer.disconnect());
  });

  const tools = row(
    h("h2", {}, "Report"),
    action("Save the report", faults, () => download(links.report, `report-${id}.html`)),
    action("Save the result as JSON", faults, () => download(links.result, `result-${id}.json`)),
    button("Print", () => frame.contentWindow.print()),
  );
  return h("section", { class: "card report" }, h("div", { class: "tools" }, tools, downloads(contents, faults), faults), frame);
}

function downloads({ tables, figures }, faults) {
  const comma = checkbox("Write decimal commas, for a spreadsheet that expects them");
  const saving = (title, name, url) => h("li", {}, action(title, faults, () => download(url(), name), { class: "link" }));
  const asCsv = ({ title, name, url }) => saving(title, `${name}.csv`, () => (comma.input.checked ? `${url}?decimal=comma` : url));
  const asSvg = ({ title, name, url }) => saving(title, `${name}.svg`, () => url);
  return folded(
    "Save a table or a figure",
    h(
      "div",
      { class: "columns even" },
      h("div", {}, h("h3", {}, "Tables, as CSV"), comma.element, h("ul", {}, tables.map(asCsv))),
      figures.length > 0 && h("div", {}, h("h3", {}, "Figures, as SVG"), h("ul", {}, figures.map(asSvg))),
    ),
  );
}
