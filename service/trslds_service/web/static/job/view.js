// One job: its progress, what can be done to it, and its results.

import { get, path, post, remove } from "../api.js";
import { action, alertLine, el, fill, setText, successive } from "../dom.js";
import { field, form, textBox } from "../form.js";
import { datasetName } from "../jobs.js";
import { modelName } from "../words.js";
import { goToPlace } from "./place.js";
import { progressPanel } from "./progress.js";
import { rankingSection } from "./ranking.js";
import { resultsSection } from "./results.js";
import { surrogatesSection } from "./surrogates.js";

const POLL_MILLISECONDS = 700;

const underWay = (job) => job.state === "queued" || job.state === "running";
const bestFit = (job) => job.fits.find((fit) => fit.id === job.best);
const hasDraws = (job) => Boolean(bestFit(job)?.chains.some((chain) => chain.draws));

export async function jobView(signal, address, id) {
  let job = await get(path`jobs/${id}`);
  const name = await datasetName(job.dataset);
  const [progress, alert, trouble, results] = [progressPanel(), alertLine(), alertLine(), el("div")];
  const nextResults = successive(signal);
  let timer, changes = 0;

  async function change(verb, body) {
    const changed = await post(path`jobs/${id}/${verb}`, body);
    changes += 1;
    update(changed);
  }

  async function poll() {
    const asked = changes;
    try {
      const now = await get(path`jobs/${id}`);
      setText(trouble, "");
      if (asked === changes) update(now);
    } catch (error) {
      // A service that restarts takes its jobs up again, so only a deleted job ends the watch.
      setText(trouble, error.status === 404 ? "This job has been deleted." : `${error.message} Trying again…`);
      if (error.status !== 404) pollSoon(4);
    }
  }

  function pollSoon(pauses = 1) {
    clearTimeout(timer);
    if (!signal.aborted) timer = setTimeout(poll, pauses * POLL_MILLISECONDS);
  }

  async function showResults() {
    const live = nextResults();
    const parts = await Promise.all([
      job.kind === "sweep" && rankingSection(job, live),
      job.kind === "surrogates" && surrogatesSection(job),
      hasDraws(job) && resultsSection(job, name, address, live),
    ]);
    if (!live.aborted) fill(results, parts);
  }

  const stop = action("Cancel", alert, () => change(underWay(job) ? "cancel" : "resume"));
  const peek = action("Show the draws so far", alert, showResults);
  const discard = action("Delete", alert, async () => {
    if (!confirm("Delete this job and all its draws?")) return;
    await remove(path`jobs/${id}`);
    location.hash = "#/jobs";
  });
  const [chains, draws] = [textBox(), textBox()];
  // With neither box filled, the chains are doubled.
  const totals = () => ({
    chains: chains.value.trim() || (draws.value.trim() ? null : chains.placeholder),
    draws: draws.value.trim() || null,
  });
  const extend = form(
    () => change("extend", totals()),
    el(
      "div",
      { class: "row" },
      field("chains", "Chains, in all", chains, "More chains give a steadier answer."),
      field("draws", "Draws a chain, in all", draws),
      el("button", {}, "Extend"),
    ),
  );
  const more = el("details", {}, el("summary", {}, "Add chains or draws"), extend);

  function update(now, first = false) {
    const justEnded = !underWay(now) && (first || underWay(job));
    job = now;
    progress.show(job);
    setText(stop, underWay(job) ? "Cancel" : "Resume");
    stop.hidden = job.state === "succeeded";
    peek.hidden = !(underWay(job) && hasDraws(job));
    more.hidden = !job.best;
    chains.placeholder = 2 * (bestFit(job)?.chains.length ?? job.options.chains);
    draws.placeholder = job.options.draws;
    if (underWay(job)) pollSoon();
    if (justEnded) showResults().catch((error) => setText(alert, error.message));
  }

  update(job, true);
  goToPlace(address, signal);
  return [
    el("h1", {}, job.kind === "sweep" ? "Sweep of " : "Fit of ", el("bdi", {}, name)),
    el("p", { class: "help" }, `${modelName(job.options)}. Job ${job.id}.`),
    progress.element,
    more,
    trouble,
    el("div", { class: "row" }, stop, peek, discard),
    alert,
    results,
  ];
}
