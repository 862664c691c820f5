// A model's forecasts beside those of simple baselines.

import { get, path, post } from "../api.js";
import { el, fill, table } from "../dom.js";
import { field, form, menu } from "../form.js";
import { moment, number } from "../words.js";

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

/** Scores the fit on another of the service's data sets. */
export async function scoreSection(fit, fitted) {
  const { items } = await get(path`datasets`, { limit: MOST_LISTED });
  const others = items.filter((each) => each.id !== fitted.id && each.channels === fitted.channels);
  const heading = el("h2", {}, "Does it beat simple baselines?");
  if (!others.length) {
    const how = "Only held-out data can say: run a sweep, or add another recording of these channels and come back.";
    return [heading, el("p", { class: "help" }, how)];
  }
  const choice = menu(others.map((each) => [each.id, `${each.name} (${moment(each.created)})`]));
  const answer = el("div", { role: "status" });

  async function submit() {
    fill(answer);
    const score = await post(path`fits/${fit.id}/score`, { dataset: choice.value });
    const { heads, cells, baselines } = r2Columns(score, [score.r2]);
    const rows = [["the model", cells(score.r2)], ...baselines].map((row) => row.flat());
    fill(answer, el("p", {}, el("strong", {}, score.comparison)), table("Score", "numbers", ["", ...heads], rows));
  }

  const row = el("div", { class: "row" }, field("dataset", "Data to score", choice), el("button", {}, "Score"));
  return [heading, form(submit, row), answer];
}
