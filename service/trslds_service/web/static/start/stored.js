// Data sets that need no file: the simulated examples, and those that the service holds already.

import { get, path, post, remove } from "../api.js";
import { action, alertLine, el, fill } from "../dom.js";
import { field, form, menu } from "../form.js";
import { datasetLabel } from "../words.js";

const MOST_LISTED = 200;

/** Deletes a data set that another has replaced, unless a job uses it. */
export async function discardUnused(id) {
  if ((await get(path`jobs`, { dataset: id, limit: 1 })).items.length) return;
  await remove(path`datasets/${id}`).catch((error) => {
    if (error.status !== 404 && error.status !== 409) throw error;
  });
}

/** A menu cuts a long label short, so `describe` gives the chosen item's details beneath it. */
function pickerRow(name, label, select, describe, ...buttons) {
  const picker = field(name, label, select, describe());
  picker.classList.add("long");
  select.addEventListener("change", () => (picker.querySelector(".help").textContent = describe()));
  return el("div", { class: "row" }, picker, buttons);
}

export function exampleForm(examples, beginChoice, isKept) {
  const select = menu(examples.map(({ name }) => [name, name]));
  const example = () => examples[select.selectedIndex];
  async function submit() {
    const [{ name, latent_dim }, choose] = [example(), beginChoice()];
    const dataset = await post(path`examples/${name}`);
    const key = `trslds-made-from ${name}`;
    const earlier = sessionStorage.getItem(key);
    sessionStorage.setItem(key, dataset.id);
    if (earlier && !isKept(earlier)) await discardUnused(earlier);
    choose([dataset], { latent_dim });
  }
  const button = el("button", {}, "Use the example");
  return form(submit, pickerRow("name", "Or take a simulated example", select, () => example().description, button));
}

export function storedForm(beginChoice, leaveOut) {
  const element = el("div");
  let latest = 0;

  /** The menu shows `chosenId`, or else stays where it is. */
  async function refresh(chosenId) {
    const turn = ++latest;
    const { items } = await get(path`datasets`, { limit: MOST_LISTED });
    if (turn === latest) fill(element, items.length > 0 && picker(items, chosenId ?? element.querySelector("select")?.value));
  }

  function picker(datasets, shownId) {
    const select = menu(datasets.map((each) => [each.id, datasetLabel(each)]));
    select.selectedIndex = Math.max(datasets.findIndex((each) => each.id === shownId), 0);
    const [alert, selected] = [alertLine(), () => datasets[select.selectedIndex]];
    const discard = action("Delete it", alert, async () => {
      if (!confirm(`Delete ${datasetLabel(selected())}? Its fits stay, but can no longer be extended.`)) return;
      await remove(path`datasets/${select.value}`);
      leaveOut(selected());
      await refresh();
    });
    const submit = async () => beginChoice()([await get(path`datasets/${select.value}`)]);
    const [describe, use] = [() => datasetLabel(selected()), el("button", {}, "Use it")];
    return form(submit, pickerRow("dataset", "Or take an earlier data set", select, describe, use, discard), alert);
  }

  return { element, refresh };
}
