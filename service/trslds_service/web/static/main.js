// Shows the view that the address names.

import { addressOf, route } from "./address.js";
import { el, fill, successive } from "./dom.js";
import { jobView } from "./job/view.js";
import { jobsView } from "./jobs.js";
import { startView } from "./start/view.js";

const VIEWS = [
  [/^\/jobs\/([\w-]+)$/, jobView],
  [/^\/jobs$/, jobsView],
  [/^/, startView],
];

const main = document.querySelector("main");
const nextVisit = successive();

async function show() {
  const signal = nextVisit();
  const [pattern, view] = VIEWS.find(([each]) => each.test(route()));
  const content = await view(signal, addressOf(signal), pattern.exec(route())[1]).catch((error) => [
    el("h1", {}, "This cannot be shown"),
    el("p", { class: "error", role: "alert" }, error.message),
  ]);
  if (signal.aborted) return;
  const heading = fill(main, content).querySelector("h1");
  document.title = `${heading.textContent} · trslds`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${route()}` ? "page" : null;
  }
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  scrollTo(0, 0);
}

addEventListener("hashchange", show);
show();
