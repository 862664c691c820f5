// The three ways to a data set: a file, an example, or one that the service holds already.

import { Problem, get, path, post, remove, upload } from "../api.js";
import { action, alertLine, el, fill } from "../dom.js";
import { field, filled, form, menu } from "../form.js";
import { optionField } from "./options.js";
import { postedTo } from "../schema.js";
import { bytes, moment, percent } from "../words.js";

const FORMATS =
  "NumPy, MATLAB, NWB, HDF5, CSV or Excel: samples, counts, spike times or poses. Zip a Phy or Suite2p folder first.";

/** `choose` gets null when a reading starts, so that a failed one leaves no older data set chosen.
 * With a data set it also gets `reread`, which reads the same file again with one option changed. */
export function fileForm(choose, signal) {
  const { file: _, inputs_file: inputsSchema, ...reading } = postedTo("/v1/datasets");
  const [file, inputsFile] = [el("input", { type: "file" }), el("input", { type: "file" })];
  const status = el("p", { role: "status", class: "help" });
  const drop = el("div", { class: "drop" }, field("file", "Drop a recording here, or choose one", file, FORMATS), status);
  let reads = 0;

  async function submit(element) {
    const [chosen] = file.files;
    if (!chosen) throw new Problem("Choose a file first.", 422, "file");
    const body = new FormData();
    body.append("file", chosen);
    if (inputsFile.files.length) body.append("inputs_file", inputsFile.files[0]);
    for (const [name, text] of filled(element)) body.append(name, text);
    choose(null);
    status.textContent = "Sending…";
    const asked = reads;
    try {
      // A browser whose upload is cut short shows no reply, so the size is checked here too.
      const most = (await get(path`limits`)).upload_bytes;
      if (chosen.size > most) throw new Problem(`This service takes files of up to ${bytes(most)}.`, 413, "file");
      const show = (share) => (status.textContent = share < 1 ? `Sending… ${percent(share)}` : "Reading…");
      const dataset = await upload(path`datasets`, body, show);
      if (asked === reads) choose(dataset, { reread });
    } finally {
      status.textContent = "";
      // Another file was chosen meanwhile.
      if (asked !== reads) setTimeout(() => element.requestSubmit());
    }
  }

  function reread(name, text) {
    element.elements[name].value = text;
    options.dispatchEvent(new Event("input"));
    read();
  }

  const fields = Object.entries(reading).map(([name, schema]) => optionField(name, schema));
  const heading = el("summary", {}, "How to read the file");
  const options = el(
    "details",
    {},
    heading,
    el("p", { class: "help" }, "A clear file needs none of these. Enter in any field reads the file again."),
    el("div", { class: "fields" }, fields, field("inputs_file", "inputs_file", inputsFile, inputsSchema.description)),
    el("button", {}, "Read the file again"),
  );
  const element = form(submit, drop, options);
  const read = () => {
    reads += 1;
    if (file.files.length) element.requestSubmit();
  };
  // What was said of one file must not be applied to the next. Options given before the first are meant for it.
  let described = null;
  function take() {
    const name = file.files[0]?.name ?? described;
    if (described !== null && name !== described) {
      for (const control of options.querySelectorAll("input, select")) control.value = "";
      options.dispatchEvent(new Event("input"));
    }
    described = name;
    read();
  }
  file.addEventListener("change", take);
  // The options are named even when folded away.
  options.addEventListener("input", () => {
    const given = filled(element).map(([name]) => name);
    heading.textContent = `How to read the file${given.length ? `: ${given.join(", ")}` : ""}`;
  });
  acceptDrops(drop, signal, (files) => {
    file.files = files;
    take();
  });
  return element;
}

/** Anywhere in the window, since a near miss would make the browser leave the page. */
function acceptDrops(zone, signal, take) {
  const on = (type, over, then) => {
    const handle = (event) => {
      if (!event.dataTransfer.types.includes("Files") || event.target.name === "inputs_file") return;
      event.preventDefault();
      zone.classList.toggle("over", over);
      then?.(event.dataTransfer.files);
    };
    window.addEventListener(type, handle, { signal });
  };
  on("dragover", true);
  on("dragleave", false);
  on("drop", false, take);
}

function pickerRow(name, label, select, ...buttons) {
  const picker = field(name, label, select);
  picker.classList.add("long");
  return el("div", { class: "row" }, picker, buttons);
}

export function exampleForm(examples, choose) {
  const select = menu(examples.map((example) => [example.name, example.description]));
  async function submit() {
    const example = examples[select.selectedIndex];
    choose(await post(path`examples/${example.name}`), { latentSize: example.latent_dim });
  }
  return form(submit, pickerRow("name", "Or take a simulated example", select, el("button", {}, "Use the example")));
}

export function storedForm(datasets, choose) {
  const select = menu(datasets.map((each) => [each.id, `${each.name} (${moment(each.created)})`]));
  const alert = alertLine();
  const discard = action("Delete it", alert, async () => {
    const [option] = select.selectedOptions;
    if (!confirm(`Delete ${option.text}? Its fits stay, but can no longer be extended.`)) return;
    await remove(path`datasets/${option.value}`);
    option.remove();
    choose(null);
    if (!select.length) fill(element);
  });
  const submit = async () => choose(await get(path`datasets/${select.value}`));
  const row = pickerRow("dataset", "Or take an earlier data set", select, el("button", {}, "Use it"), discard);
  const element = form(submit, row, alert);
  return element;
}
