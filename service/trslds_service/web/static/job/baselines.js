// A model's forecasts beside those of simple baselines.

import { get, path, post } from "../api.js";
import { el, fill, successive, table } from "../dom.js";
import { field, menu, viewForm } from "../form.js";
import { datasetLabel, number } from "../words.js";

const MOST_LISTED = 100;
const BASELINES = {
  r2_last_value: "the last value",
  r2_ridge: "a ridge on past steps",
  r2_smoothed_spikes: "smoothed past spikes",
};

/** Columns for the nearest horizon and the furthest that was scored, of a score or a ranking. */
export function r2Columns(result, models) {
  const baselines = Object.entries(BASELINES).filter(([name]) => result[name]);
  const curves = [...models, ...baselines.map(([name]) => result[name])];
  const furthest = Math.max(0, ...curves.map((r2) => r2.findLastIndex((value) => value !== null)));
  const places = [...new Set([0, furthest])];
  const cells = (r2) => places.map((at) => number(r2[at], 3));
  return {
    heads: places.map((at) => `R² at ${at + 1}`),
    cells,
    baselines: baselines.map(([name, words]) => [words, cells(result[name])]),
  };
}

/** Recordings that were matched by name take a further one by name too, but their own parts are not held out. */
function canScore(fitted, other) {
  if (fitted.combination?.channels !== "by_name") return other.channels === fitted.channels;
  const shares = other.channel_names.some((name) => fitted.channel_names.includes(name));
  return shares && !fitted.combination.datasets.includes(other.id);
}

/** Scores the fit on another of the service's data sets. The address keeps which, for a reload and for the report. */
export async function scoreSection(job, address) {
  const { items } = await get(path`datasets`, { limit: MOST_LISTED });
  const fitted = await get(path`datasets/${job.dataset}`).catch(() => null); // it may have been deleted
  const others = items.filter((each) => each.id !== job.dataset && (!fitted || canScore(fitted, each)));
  if (!others.some((each) => each.id === address.get("scored"))) address.set({ scored: null });
  const heading = el("h2", {}, "Does it beat simple baselines?");
  if (!others.length) {
    const how = job.kind === "sweep" ? "The ranking above says." : "Only held-out data can say, as in a sweep.";
    return [heading, el("p", { class: "help" }, how, " To score another recording of these channels, add it and come back.")];
  }
  const choice = menu(others.map((each) => [each.id, datasetLabel(each)]));
  const answer = el("div", { role: "status" });
  const next = successive();

  async function submit() {
    const [dataset, live] = [choice.value, next()];
    fill(answer, el("p", { class: "help" }, "Scoring…"));
    const score = await post(path`fits/${job.best}/score`, { dataset }).catch((error) => error);
    if (live.aborted) return;
    fill(answer);
    address.set({ scored: score instanceof Error ? null : dataset });
    if (score instanceof Error) throw score;
    const { heads, cells, baselines } = r2Columns(score, [score.r2]);
    const rows = [["the model", cells(score.r2)], ...baselines].map((row) => row.flat());
    fill(answer, el("p", {}, el("strong", {}, score.comparison)), table("Score", "numbers", ["", ...heads], rows));
  }

  const picker = field("dataset", "Data to score", choice);
  picker.classList.add("long");
  if (address.get("scored")) {
    choice.value = address.get("scored");
    submit().catch((error) => fill(answer, el("p", { class: "error" }, error.message)));
  }
  return [heading, viewForm(submit, el("div", { class: "row" }, picker, el("button", {}, "Score"))), answer];
}
