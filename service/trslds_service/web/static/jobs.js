// The list of jobs.

import { get, path } from "./api.js";
import { el, table } from "./dom.js";
import { bytes, modelName, moment, percent } from "./words.js";

/** A job outlives its data set. */
export async function datasetName(id) {
  try {
    return (await get(path`datasets/${id}`)).name;
  } catch (error) {
    if (error.status === 404) return "a deleted data set";
    throw error;
  }
}

export async function jobsView(signal, address) {
  const page = await get(path`jobs`, { cursor: address.get("cursor"), limit: 25 });
  const ids = [...new Set(page.items.map((job) => job.dataset))];
  const names = new Map(await Promise.all(ids.map(async (id) => [id, await datasetName(id)])));
  const rows = page.items.map((job) => [
    el("a", { href: `#/jobs/${job.id}` }, names.get(job.dataset)),
    modelName(job.options),
    job.state === "running" ? `running, ${percent(job.progress)}` : job.state,
    moment(job.created),
    bytes(job.disk_bytes),
  ]);
  return [
    el("h1", {}, "Jobs"),
    rows.length
      ? table("Jobs", "full", ["data", "model", "state", "started", "on disk"], rows)
      : el("p", {}, "There are none. ", el("a", { href: "#/" }, "Start a fit.")),
    page.next !== null && el("p", {}, el("a", { href: `#/jobs?cursor=${page.next}` }, "Older jobs")),
  ];
}
