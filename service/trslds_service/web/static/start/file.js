// Data sets from files.

import { Problem, get, path, upload } from "../api.js";
import { el } from "../dom.js";
import { controlsOf, field, filled, folded, form } from "../form.js";
import { postedTo } from "../schema.js";
import { bytes, percent } from "../words.js";
import { optionField } from "./options.js";
import { replaceEarlier } from "./stored.js";

const FORMATS =
  "NumPy, MATLAB, NWB, HDF5, CSV or Excel: samples, counts, spike times or poses. Zip a Phy or Suite2p folder first. " +
  "Several days or animals get one tree.";
const REREADING =
  "A clear file needs none of these, and they are cleared for the next file. Enter in any field reads the file again. " +
  "The new reading replaces the last, unless a job uses that. Files that are chosen together are read alike.";

// An address cannot hold a file, so the last reading is kept here for Back: its files by data set, and its options.
let last = { files: new Map(), given: [] };

const identity = (file) => JSON.stringify([file.name, file.size, file.lastModified]);

export function readingFields(...without) {
  const { file, inputs_file, ...options } = postedTo("/v1/datasets");
  return Object.entries(options).map(([name, schema]) => !without.includes(name) && optionField(name, schema));
}

/** Makes a data set from the [name, value] pairs of a form, and tells `status` how far that has come. */
export async function send(given, status) {
  const body = new FormData();
  for (const [name, value] of given) body.append(name, value);
  status.textContent = "Sending…";
  try {
    // A browser whose upload is cut short shows no reply, so the size is checked here too.
    const most = (await get(path`limits`)).upload_bytes;
    if (body.get("file").size > most) throw new Problem(`This service takes files of up to ${bytes(most)}.`, 413, "file");
    const show = (share) => (status.textContent = share < 1 ? `Sending… ${percent(share)}` : "Reading…");
    return await upload(path`datasets`, body, show);
  } finally {
    status.textContent = "";
  }
}

/** `choose` gets an empty list when a reading starts, so that a failed one leaves no older data set chosen. */
export function fileForm(choose, isKept, chosenIds, signal) {
  const [file, inputsFile] = [el("input", { type: "file", multiple: true }), el("input", { type: "file" })];
  const status = el("p", { role: "status", class: "help" });
  const drop = el("div", { class: "drop" }, field("file", "Drop a recording here, or several", file, FORMATS), status);
  const inputsField = field("inputs_file", "inputs_file", inputsFile, postedTo("/v1/datasets").inputs_file.description);
  const options = folded(
    "How to read the file",
    el("p", { class: "help" }, REREADING),
    el("div", { class: "fields" }, readingFields(), inputsField),
    el("button", {}, "Read the file again"),
  );
  const element = form(submit, drop, options);
  const typedSinceReading = new Set();
  let [reads, described] = [0, new Set()];

  async function readOne(chosen, given) {
    const dataset = await send([["file", chosen], ...given], status).catch((error) => {
      if (file.files.length > 1 && !error.message.includes(chosen.name)) error.message = `${chosen.name}: ${error.message}`;
      throw error;
    });
    await replaceEarlier(identity(chosen), dataset, (id) => isKept(id) || last.files.has(id));
    last.files.set(dataset.id, chosen);
    return dataset;
  }

  async function submit() {
    const [files, datasets, asked] = [[...file.files], [], reads];
    if (!files.length) throw new Problem("Choose a file first.", 422, "file");
    if (files.length > 1 && inputsFile.files.length) {
      throw new Problem("A file of inputs belongs to one recording, so add the recordings one at a time.", 422, "inputs_file");
    }
    last = { files: new Map(), given: [...[...inputsFile.files].map((each) => ["inputs_file", each]), ...filled(element)] };
    typedSinceReading.clear();
    choose([]);
    try {
      for (const chosen of files) if (asked === reads) datasets.push(await readOne(chosen, last.given));
      if (asked === reads) choose(datasets);
    } catch (error) {
      if (asked === reads) throw error;
    } finally {
      // Another file was chosen meanwhile.
      if (asked !== reads) setTimeout(() => element.requestSubmit());
    }
  }

  function read() {
    options.dispatchEvent(new Event("input"));
    reads += 1;
    if (file.files.length) element.requestSubmit();
  }

  // What was said of one file must not be applied to the next, even one of the same name.
  function take() {
    if (!file.files.length) return;
    const stale = [...file.files].every((each) => described.has(identity(each))) ? [] : controlsOf(options);
    for (const control of stale) if (!typedSinceReading.has(control)) control.value = "";
    described = new Set([...file.files].map(identity));
    read();
  }

  if (chosenIds.length && chosenIds.every((id) => last.files.has(id))) {
    file.files = listOf(chosenIds.map((id) => last.files.get(id)));
    for (const [name, value] of last.given) {
      if (value instanceof File) element.elements[name].files = listOf([value]);
      else element.elements[name].value = value;
    }
    described = new Set([...file.files].map(identity));
    options.dispatchEvent(new Event("input"));
  }
  options.addEventListener("input", (event) => typedSinceReading.add(event.target));
  file.addEventListener("change", take);
  acceptDrops(drop, signal, (files) => {
    file.files = listOf(files);
    take();
  });

  /** Reads the same files again with one option changed. */
  function reread(name, text) {
    element.elements[name].value = text;
    read();
  }

  return {
    element,
    rereader: ({ id }) => (file.files.length && last.files.has(id) && !isKept(id) ? reread : null),
    /** So that reading again does not bring back a recording that was left out. */
    forget(id) {
      file.files = listOf([...file.files].filter((each) => each !== last.files.get(id)));
    },
    startAfresh() {
      element.reset();
      options.dispatchEvent(new Event("input"));
      file.focus();
    },
  };
}

function listOf(files) {
  const carrier = new DataTransfer();
  for (const file of files) carrier.items.add(file);
  return carrier.files;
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
