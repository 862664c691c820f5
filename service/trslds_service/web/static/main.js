// Shows the view that the address names.

import { el, fill } from "./dom.js";
import { jobView } from "./job/view.js";
import { jobsView } from "./jobs.js";
import { startView } from "./start/view.js";

const VIEWS = [
  [/^#\/jobs\/([\w-]+)$/, jobView],
  [/^#\/jobs(?:\?(\d+))?$/, jobsView],
  [/^/, startView],
];

const main = document.querySelector("main");
let visit;

async function show() {
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const [pattern, view] = VIEWS.find(([each]) => each.test(location.hash));
  const content = await view(signal, pattern.exec(location.hash)[1]).catch((error) => [
    el("h1", {}, "This cannot be shown"),
    el("p", { class: "error", role: "alert" }, error.message),
  ]);
  if (signal.aborted) return;
  const heading = fill(main, content).querySelector("h1");
  document.title = `${heading.textContent} · trslds`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash || "#/") ? "page" : null;
  }
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  scrollTo(0, 0);
}

addEventListener("hashchange", show);
show();
