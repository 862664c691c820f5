// What the leaves gain on the data, and on their surrogates.

import { download, get, path, withQuery } from "../api.js";
import { action, alertLine, el, table } from "../dom.js";
import { number } from "../words.js";

const HEADS = ["data", "gain a step", "the recorded data's excess", "repeatability"];

/** Nothing until every fit is scored. */
export async function surrogatesSection(job) {
  const [url, alert] = [path`jobs/${job.id}/surrogates`, alertLine()];
  const found = await get(url).catch((error) => {
    if (error.status !== 409) throw error;
  });
  if (!found) return null;
  const withError = (name, at) => `${number(found[name][at])} ± ${number(found[`${name}_se`][at])}`;
  const rows = found.coords.data.map((name, at) => [name, withError("gain", at), at ? withError("excess", at) : "", number(found.repeatability[at], 2)]);
  return [
    el("h2", {}, "Is it more than its surrogates?"),
    el("p", {}, el("strong", {}, found.summary)),
    table("Surrogates", "numbers", HEADS, rows),
    action("Surrogates (CSV)", alert, () => download(withQuery(url, { format: "csv" }), "surrogates.csv"), { class: "small" }),
    alert,
  ];
}
