// A sweep's ranking.

import { download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, table } from "../dom.js";
import { number } from "../words.js";
import { r2Columns } from "./baselines.js";
import { figure } from "./figure.js";

const FIGURES = {
  scores: "Held-out log likelihood by number of leaves and lambda",
  r2: "R squared of each model's forecasts, by horizon",
};

/** Nothing until every model is scored. */
export async function rankingSection(job, signal) {
  const ranking = await get(path`jobs/${job.id}/ranking`).catch((error) => {
    if (error.status !== 409) throw error;
  });
  if (!ranking) return null;
  const r2 = r2Columns(ranking, ranking.r2);
  const bits = ranking.bits_per_spike.some((value) => value !== null) ? ["bits a spike"] : [];
  const heads = ["", "K", "λ", "latent size", "log likelihood", "against the best", ...r2.heads, ...bits, "repeatability"];
  const padded = (cells) => heads.map((_, at) => cells[at] ?? "");
  const rows = ranking.leaves.map((leaves, at) => {
    const model = [leaves, ranking.lam[at], ranking.latent_dim[at]].map(String);
    if (ranking.error[at]) return padded(["failed", ...model]);
    return [
      ranking.recommended[at] && el("strong", {}, "recommended"),
      ...model,
      number(ranking.log_likelihood[at], 1),
      at ? `${number(ranking.difference[at], 1)} ± ${number(ranking.difference_se[at], 1)}` : "best",
      ...r2.cells(ranking.r2[at]),
      ...bits.map(() => number(ranking.bits_per_spike[at], 3)),
      number(ranking.repeatability[at], 2),
    ];
  });
  const baselines = r2.baselines.map(([name, cells]) => padded([name, "", "", "", "", "", ...cells]));
  const chosen = ranking.recommended.indexOf(true);
  const comparison = ranking.comparison[chosen]?.replace("The model", "The recommended model");
  const causes = [...new Set(ranking.error.filter(Boolean))].map((cause) => el("p", { class: "error" }, cause));
  const figures = Object.entries(ranking.recommended.includes(true) ? FIGURES : {}).map(([name, description]) => {
    const drawn = figure(path`jobs/${job.id}/plots/${name}`, name, description, signal);
    drawn.show().catch(drawn.explain);
    return drawn.element;
  });
  const [alert, save] = [alertLine(), () => download(withQuery(path`jobs/${job.id}/ranking`, { format: "csv" }), "ranking.csv")];
  return [
    el("h2", {}, "Ranking"),
    el("p", {}, "Each model was scored on data that it had not seen. The recommended one is then fitted to all of it."),
    table("Ranking", "numbers", heads, [...rows, ...baselines]),
    action("Ranking (CSV)", alert, save, { class: "small" }),
    alert,
    comparison ? el("p", {}, el("strong", {}, comparison)) : null,
    ranking.advice ? el("p", {}, ranking.advice) : null,
    causes,
    figures,
  ];
}
