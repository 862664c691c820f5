// The list of jobs.

import { get, path } from "./api.js";
import { alertLine, el, fill, setText, table } from "./dom.js";
import { bytes, modelName, moment, percent } from "./words.js";

const POLL_MILLISECONDS = 2000;

/** A job outlives its data set. */
export async function datasetName(id) {
  try {
    return (await get(path`datasets/${id}`)).name;
  } catch (error) {
    if (error.status === 404) return "a deleted data set";
    throw error;
  }
}

const cellsOf = (job) => [
  modelName(job.options),
  job.state === "running" ? `running, ${percent(job.progress)}` : job.state,
  moment(job.created),
  bytes(job.disk_bytes),
];

export async function jobsView(signal, address) {
  const [list, trouble, names] = [el("div"), alertLine(), new Map()];
  let listed = null;

  // While the same jobs are listed, their cells change in place, so that reading and focus are not disturbed.
  async function refresh() {
    const { items, next } = await get(path`jobs`, { cursor: address.get("cursor"), limit: 25 });
    const unnamed = new Set(items.map((job) => job.dataset).filter((id) => !names.has(id)));
    await Promise.all([...unnamed].map(async (id) => names.set(id, await datasetName(id))));
    const ids = JSON.stringify([next, ...items.map((job) => job.id)]);
    if (ids !== listed) relist(items, next);
    listed = ids;
    list.querySelectorAll("tbody tr").forEach((row, at) => cellsOf(items[at]).forEach((text, column) => setText(row.cells[column + 1], text)));
  }

  function relist(jobs, next) {
    const focused = list.contains(document.activeElement) && document.activeElement.href;
    const rows = jobs.map((job) => [el("a", { href: `#/jobs/${job.id}` }, names.get(job.dataset)), ...cellsOf(job)]);
    fill(
      list,
      rows.length
        ? table("Jobs", "full", ["data", "model", "state", "started", "on disk"], rows)
        : el("p", {}, "There are none. ", el("a", { href: "#/" }, "Start a fit.")),
      next !== null && el("p", {}, el("a", { href: `#/jobs?cursor=${next}` }, "Older jobs")),
    );
    [...list.querySelectorAll("a")].find((link) => link.href === focused)?.focus();
  }

  async function poll() {
    if (signal.aborted) return;
    if (!document.hidden) setText(trouble, await refresh().then(() => "", (error) => `${error.message} Trying again…`));
    setTimeout(poll, POLL_MILLISECONDS);
  }

  await refresh();
  setTimeout(poll, POLL_MILLISECONDS);
  return [el("h1", {}, "Jobs"), trouble, list];
}
