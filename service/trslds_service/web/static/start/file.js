// Data sets from files.

import { Problem, get, path, upload } from "../api.js";
import { el, fill, successive } from "../dom.js";
import { field, form } from "../form.js";
import { bytes, percent } from "../words.js";
import { chosenFolder, dropped, partsOf, recordingsAmong } from "./folders.js";
import { listOf, readingOptions } from "./reading.js";
import { discardUnused } from "./stored.js";

const FORMATS =
  "NumPy, MATLAB, NWB, HDF5, CSV or Excel: samples, counts, spike times or poses. A folder, such as Phy's or Suite2p's, is " +
  "one recording. Several days or animals get one tree.";
const MOST_FILES = 999;

// An address cannot hold a file, so the file behind each data set is kept here for Back.
const sources = new Map();

const warningsOf = (datasets) => datasets.flatMap(({ notes }) => notes.filter((note) => note.kind === "warning").map((note) => note.text));

/** Makes a data set from a recording and the [name, value] pairs of a form, and tells `status` how far that has come. */
export async function send(recording, given, status, signal) {
  const [body, parts] = [new FormData(), partsOf(recording)];
  if (!parts.length) throw new Problem(`${recording.name} holds no file that can be read.`, 422, "file");
  if (parts.length > MOST_FILES) throw new Problem(`${recording.name} holds over ${MOST_FILES} files, so zip it first.`, 413, "file");
  parts.forEach(([name, file], at) => body.append(at ? "more_files" : "file", file, name));
  for (const [name, value] of given) body.append(name, value);
  status.textContent = "Sending…";
  try {
    // A browser whose upload is cut short shows no reply, so the size is checked here too.
    const most = (await get(path`limits`)).upload_bytes;
    const size = parts.reduce((sum, [, file]) => sum + file.size, 0);
    if (size > most) throw new Problem(`This service takes files of up to ${bytes(most)}.`, 413, "file");
    const show = (share) => (status.textContent = share < 1 ? `Sending… ${percent(share)}` : "Reading…");
    return await upload(path`datasets`, body, show, signal);
  } finally {
    status.textContent = "";
  }
}

/** `choose` gets an empty list when a reading starts, so that a failed one leaves no older data set chosen. */
export function fileForm(choose, isKept, chosenIds, address, signal) {
  const [file, options] = [el("input", { type: "file", multiple: true }), readingOptions(address)];
  const [status, offer] = [el("p", { role: "status", class: "help" }), el("p", { class: "help" })];
  const folder = el("input", { type: "file", webkitdirectory: true });
  const browse = el("button", { type: "button", class: "small", onclick: () => folder.click() }, "Choose a folder");
  const drop = el("div", { class: "drop" }, field("file", "Drop a recording here, or several", file, FORMATS), browse, status, offer);
  const element = form(submit, drop, options.element);
  // The signal of an upload ends once other data are chosen, and so does that of a drop whose folders are being listed.
  const [nextUpload, nextChoice] = [successive(), successive(signal)];
  let [reads, underWay, turnBack, beingApplied] = [0, null, null, null];

  // Only reading the very same choice again replaces a data set. A file that is dropped anew deletes nothing.
  async function readOne(chosen, given, live) {
    const dataset = await send(chosen, given, status, live).catch((error) => {
      if (file.files.length > 1 && !error.message.includes(chosen.name)) error.message = `${chosen.name}: ${error.message}`;
      throw error;
    });
    const earlier = [...sources.keys()].filter((id) => sources.get(id) === chosen);
    sources.set(dataset.id, chosen);
    for (const id of earlier) {
      sources.delete(id);
      if (!isKept(id)) await discardUnused(id);
    }
    return dataset;
  }

  async function readAll(files) {
    const [datasets, asked, given, pairs] = [[], reads, options.values(), options.pairs()];
    const live = nextUpload();
    beingApplied = JSON.stringify(given);
    choose([]);
    try {
      for (const chosen of files) if (asked === reads) datasets.push(await readOne(chosen, pairs, live));
      if (asked !== reads) return [];
      options.settle(files, given);
      choose(datasets);
    } catch (error) {
      if (asked !== reads) return [];
      // A file that cannot be read at all was most likely dropped by mistake.
      if (error.field === "file") turnBack?.();
      throw error;
    } finally {
      // Another file was chosen meanwhile, or other options were given.
      if (asked !== reads) setTimeout(() => file.files.length && element.requestSubmit());
      else turnBack = null;
      showOffer();
    }
    return datasets;
  }

  async function submit() {
    if (!file.files.length) throw new Problem("Choose a file first.", 422, "file");
    if (file.files.length > 1 && options.values().inputs_file) {
      throw new Problem("A file of inputs belongs to one recording, so add the recordings one at a time.", 422, "inputs_file");
    }
    underWay = readAll([...file.files]);
    await underWay.finally(() => (underWay = null));
  }

  function read() {
    reads += 1;
    if (file.files.length) element.requestSubmit();
  }

  function take(recordings) {
    nextChoice();
    if (!recordings.length) return;
    if (underWay) nextUpload();
    file.files = listOf(recordings);
    turnBack = options.turnTo([...file.files]);
    read();
  }

  function showOffer() {
    const names = file.files.length ? options.cleared() : [];
    const onclick = () => [options.bringBack(), read()];
    const button = el("button", { type: "button", class: "small", onclick }, "Use them here too");
    fill(offer, names.length > 0 && [`The options of the file before were cleared: ${names.join(", ")}. `, button]);
  }

  const canReread = ({ id }) => [...file.files].includes(sources.get(id)) && !isKept(id);

  if (chosenIds.every((id) => sources.has(id))) file.files = listOf(chosenIds.map((id) => sources.get(id)));
  file.addEventListener("change", () => take(recordingsAmong([...file.files])));
  folder.addEventListener("change", () => {
    take(folder.files.length ? [chosenFolder([...folder.files])] : []);
    folder.value = "";
  });
  element.addEventListener("submit", () => {
    if (underWay && JSON.stringify(options.values()) !== beingApplied) reads += 1;
  });
  acceptDrops(drop, signal, async (carried) => {
    const live = nextChoice();
    const recordings = await dropped(carried).catch((error) => void (status.textContent = `That cannot be read: ${error.message}`));
    if (recordings && !live.aborted) take(recordings);
  });

  return {
    element,
    /** The way to give an option and to read a data set's file again, or null. */
    rereader: (dataset) => (canReread(dataset) ? { type: options.type, read } : null),
    /** Other data are being chosen, so a file that is still on its way must not take their place. */
    giveWay() {
      nextChoice();
      if (!underWay) return;
      reads += 1;
      file.value = "";
      nextUpload();
    },
    /** Data that were not read here were chosen, so the options that are shown do not speak of them. */
    passOver: () => options.settle(),
    /** Reads the files of these data sets again if their options have been changed. It throws if that needs a look. */
    async applyOptions(datasets) {
      if (underWay) throw new Problem("Wait until the file has been read.", 409);
      if (!options.changed().length) return;
      if (!datasets.length || !datasets.every(canReread)) {
        const names = options.changed().join(", ");
        throw new Problem(`The data were read before you changed ${names}. Choose their file again, or undo the change.`, 409);
      }
      read();
      const again = (await underWay?.catch(() => null)) ?? [];
      if (!again.length) throw new Problem("The file could not be read with the new options.", 409);
      if (warningsOf(again).some((text) => !warningsOf(datasets).includes(text))) {
        throw new Problem("The file was read again with the new options. Check the new doubt above first.", 409);
      }
    },
    /** So that reading again does not bring back a recording that was left out. */
    forget(id) {
      file.files = listOf([...file.files].filter((each) => each !== sources.get(id)));
    },
    startAfresh() {
      file.value = "";
      options.turnTo([]);
      options.settle();
      showOffer();
      file.focus();
    },
  };
}

/** Anywhere in the window, since a near miss would make the browser leave the page. */
function acceptDrops(zone, signal, take) {
  const on = (type, over, then) => {
    const handle = (event) => {
      if (!event.dataTransfer.types.includes("Files") || event.target.name === "inputs_file") return;
      event.preventDefault();
      zone.classList.toggle("over", over);
      then?.(event.dataTransfer);
    };
    window.addEventListener(type, handle, { signal });
  };
  on("dragover", true);
  on("dragleave", false);
  on("drop", false, take);
}
