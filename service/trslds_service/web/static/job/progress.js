// A job's progress, chain by chain. Bars are updated in place, so that reading and focus are not disturbed.

import { el, setText } from "../dom.js";
import { counted, duration, modelName, percent } from "../words.js";

function bar() {
  const [text, meter] = [el("span"), el("progress", { max: 1, value: 0 })];
  const show = (words, share) => {
    setText(text, words);
    meter.value = share;
  };
  return { element: el("label", {}, text, meter), show };
}

function chainWords(chain, warmup) {
  if (chain.state !== "running") return chain.draws ? `${chain.state}, ${counted(chain.draws, "draw")}` : chain.state;
  if (chain.iteration === 0) return "finding a start";
  if (chain.iteration < warmup) return `warm-up ${chain.iteration} of ${warmup}`;
  return `draw ${chain.iteration - warmup} of ${chain.iterations - warmup}`;
}

function fitBars(fit, job) {
  const [alert, grid, bars] = [el("p", { class: "error" }), el("div", { class: "chains" }), []];
  const part = fit.fold === null ? ", on all the data" : job.options.folds > 1 && `, fold ${fit.fold}`;
  const title = job.kind !== "fit" && el("h3", {}, modelName(fit), fit.surrogate && `, ${fit.surrogate} surrogate`, part);
  const show = (now, warmup) => {
    setText(alert, now.error ?? "");
    while (bars.length < now.chains.length) grid.append(bars[bars.push(bar()) - 1].element);
    now.chains.forEach((chain, at) => bars[at].show(`Chain ${at}: ${chainWords(chain, warmup)}`, chain.progress));
  };
  return { element: el("div", {}, title, alert, grid), show };
}

const isBeingScored = (fit) =>
  fit.fold !== null && fit.state === "running" && fit.chains.every((chain) => chain.state === "succeeded");

const isSearching = (fit) => fit.chains.every((chain) => chain.state === "queued" && !chain.progress);

function stateWords(job) {
  if (job.state === "running" && job.kind === "fit" && job.fits.every(isSearching)) {
    return "State: running. The options that all chains share are settled first.";
  }
  if (job.state === "queued") return "The job is waiting for a worker.";
  if (job.state !== "running" || job.kind === "fit") return `State: ${job.state}.`;
  if (job.best) return `State: running. The ${job.kind === "sweep" ? "recommended " : ""}model is being fitted to all the data.`;
  const [ended, scoring] = [job.fits.filter((fit) => ["succeeded", "failed"].includes(fit.state)), job.fits.filter(isBeingScored)];
  const more = scoring.length ? `, and ${scoring.length} being scored` : "";
  return `State: running. ${ended.length} of ${counted(job.fits.length, "fit")} done${more}.`;
}

export function progressPanel() {
  const [state, cause, whole] = [el("p", { role: "status" }), el("p", { class: "error", role: "alert" }), bar()];
  const chains = el("details", { open: true }, el("summary", {}, "Chains"));
  const fits = new Map();
  let was = null;

  function show(job) {
    setText(state, stateWords(job));
    setText(cause, job.error ?? "");
    const left = job.seconds_left ? `, about ${duration(job.seconds_left)} left` : "";
    whole.show(percent(job.progress) + left, job.progress);
    whole.element.hidden = job.state === "succeeded";
    for (const fit of job.fits) {
      if (!fits.has(fit.id)) chains.append(fits.set(fit.id, fitBars(fit, job)).get(fit.id).element);
      fits.get(fit.id).show(fit, job.options.warmup);
    }
    chains.hidden = !fits.size;
    if (job.state !== was) chains.open = job.state !== "succeeded";
    was = job.state;
  }

  return { element: el("div", {}, state, cause, whole.element, chains), show };
}
