// One job: its progress while it runs, and then its report and the steps that can follow.

import { action, refusal, requestPanel } from "./actions.js";
import { get, post, remove } from "./api.js";
import { card, fill, h, hint, notice, row } from "./dom.js";
import { statusOf } from "./list-views.js";
import { nextSteps } from "./next-steps.js";
import { reportOf } from "./report.js";
import { figure, kindName, moment } from "./words.js";

const POLL_MILLISECONDS = 1000;

export async function jobView({ id, query, signal }) {
  const [job, request] = await Promise.all([get(`/v1/jobs/${id}`, { signal }), get(`/v1/jobs/${id}/request`, { signal })]);
  const status = h("span", { role: "status" }, statusOf(job));
  const body = h("div");
  const faults = h("div");

  async function discard() {
    if (!confirm("Delete this job and its result?")) return;
    await remove(job.links.self);
    location.hash = "#/jobs";
  }

  async function follow() {
    const ended = await watch(job, body, status, signal);
    if (ended.status === "cancelled") return fill(body, notice("info", "The job was cancelled, so it has no result."));
    if (ended.error) return fill(body, refusal({ problem: ended.error }));
    fill(body, hint("Writing the report…"));
    const report = reportOf(ended, signal).catch(refusal);
    const result = await get(ended.links.result, { signal });
    fill(body, nextSteps(id, result, query), await report);
  }

  follow().catch((error) => signal.aborted || fill(body, refusal(error)));
  const data = /^\w+$/.test(request.dataset ?? "") && [" · ", h("a", { href: `#/datasets/${request.dataset}` }, "Its dataset")];
  return [
    h("h1", {}, request.title ?? kindName(job.kind)),
    h("p", { class: "lead" }, status, ` ${moment(job.created_at)} · `, h("code", {}, job.id), data),
    body,
    card(
      null,
      requestPanel("POST /v1/jobs", () => request).element,
      faults,
      row(
        h("a", { class: "button", href: `#/request/${id}` }, "Change the request"),
        action("Delete the job", faults, discard, { class: "danger" }),
      ),
    ),
  ];
}

/** Shows progress in `body` until the job ends, and returns the job. It outlasts a restart of the service. */
async function watch(job, body, status, signal) {
  const bar = h("progress", { "aria-label": "Progress" });
  const said = hint();
  const faults = h("div");
  const { cancel, self } = job.links;
  fill(body, card(null, bar, said, faults, row(action("Cancel", faults, () => post(cancel)))));
  while (!job.ended_at) {
    const { done, total } = job.progress;
    if (done) Object.assign(bar, { max: total, value: done });
    fill(said, job.status === "queued" ? "Waiting for its turn." : total > 1 ? `${figure(done)} of ${figure(total)} done.` : "Working.");
    said.append(" You can leave this page; the job goes on.");
    const pause = new Promise((resume) => setTimeout(resume, POLL_MILLISECONDS));
    try {
      const now = await get(self, { signal, headers: { Prefer: "wait=1" } });
      if (now.status !== job.status) fill(status, statusOf(now));
      job = now;
    } catch (error) {
      if (!error.passing) throw error;
      fill(said, `${error.message} Trying again…`);
    }
    if (!job.ended_at) await pause;
  }
  return job;
}
