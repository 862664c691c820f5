// The first view: choose data, see what was read, and start a job.

import { get, path } from "../api.js";
import { action, alertLine, el, fill, successive } from "../dom.js";
import { fileForm } from "./file.js";
import { optionsForm } from "./options.js";
import { exampleForm, storedForm } from "./stored.js";
import { summaries } from "./summary.js";

const idsOf = (datasets) => datasets.map((each) => each.id);

export async function startView(signal, address) {
  // The latest choice gives way to the next. Those that are kept stay, to be fitted with it.
  let [kept, latest] = [[], []];
  const [heading, summary, alert] = [el("h2", { tabindex: -1 }, "2. Check what was read"), el("div"), alertLine()];
  const options = optionsForm(address, () => file.applyOptions(latest));
  const adding = el("div", { class: "notice" }, el("p", {}, "The next that you choose joins those below, in one tree."));
  const another = action("Add another day or animal", alert, keep);
  const next = el("div", { hidden: true }, heading, summary, another, el("h2", {}, "3. Choose the model"), options.element);
  const inAddress = (name) => address.get(name)?.split(",") ?? [];
  const nextChoice = successive(signal);
  const isKept = (id) => idsOf(kept).includes(id);
  const [file, stored] = [fileForm(choose, isKept, inAddress("dataset"), address, signal), storedForm(beginChoice, leaveOut)];
  const explain = (error) => void (alert.textContent = error.message);

  function show() {
    const all = [...kept, ...latest];
    next.hidden = !all.length;
    another.hidden = !latest.length;
    adding.hidden = !kept.length || latest.length > 0;
    address.set({ kept: idsOf(kept).join(), dataset: idsOf(latest).join() });
    fill(summary, summaries(all, file.rereader, leaveOut));
    options.offer(all);
  }

  function choose(chosen, suggestions = {}) {
    nextChoice();
    alert.textContent = "";
    latest = chosen.filter((each) => !isKept(each.id));
    show();
    if (!chosen.length) return;
    options.suggest(suggestions);
    stored.refresh(chosen[0].id).catch(explain);
    heading.focus();
  }

  /** The choice that was made last wins, whichever arrives last. Gives the way to end this one. */
  function beginChoice() {
    const live = nextChoice();
    file.giveWay();
    return (chosen, suggestions) => {
      if (live.aborted) return;
      file.passOver();
      choose(chosen, suggestions);
    };
  }

  async function keep() {
    await file.applyOptions(latest);
    [kept, latest] = [[...kept, ...latest], []];
    show();
    file.startAfresh();
  }

  function leaveOut({ id }) {
    [kept, latest] = [kept, latest].map((datasets) => datasets.filter((each) => each.id !== id));
    file.forget(id);
    show();
    heading.focus();
  }

  async function recalled(name) {
    return (await Promise.all(inAddress(name).map((id) => get(path`datasets/${id}`).catch(explain)))).filter(Boolean);
  }

  const listing = stored.refresh(inAddress("dataset")[0]);
  const [examples, ...earlier] = await Promise.all([get(path`examples`), recalled("kept"), recalled("dataset"), listing]);
  [kept, latest] = earlier;
  show();
  return [
    el("h1", {}, "Fit a recording"),
    el("p", {}, "Describe its dynamics as a tree of linear systems, from one for the whole to one for each regime."),
    el("h2", {}, "1. Choose the data"),
    adding,
    file.element,
    exampleForm(examples.items, beginChoice, isKept),
    stored.element,
    alert,
    next,
  ];
}
