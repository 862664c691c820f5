// Recordings that are more than one file. Each stands in the file field as an empty file of the recording's name.

// Raw samples, films and a sorter's working files, which are large and never read.
const LEFT_OUT = /\.(dat|c?bin|raw|tiff?|sbx|avi|mp4|mov|mkv)$|(^|\/)(pc|template)_features\.npy$|(^|\/)(\.phy|\.git|__MACOSX)\//i;
const NEEDS_THE_REST = /^(spike_times|F)\.npy$/;
const COMPANIONS = { fdt: "set", h5: "csv" };

const contents = new WeakMap();

/** The [path, file] pairs that a recording consists of. */
export const partsOf = (recording) => contents.get(recording) ?? [[recording.name, recording]];

function together(name, parts) {
  const kept = parts.filter(([path]) => !LEFT_OUT.test(path));
  const recording = new File([], name, { lastModified: kept.reduce((last, [, file]) => Math.max(last, file.lastModified), 0) });
  contents.set(recording, kept);
  return recording;
}

/** Files that were chosen at once are recordings of their own, unless they are known to belong together. */
export function recordingsAmong(files) {
  const joined = (main, all) => (all.length > 1 ? together(main.name, all.map((file) => [file.name, file])) : main);
  const main = files.find((file) => NEEDS_THE_REST.test(file.name));
  if (main) return [joined(main, files)];
  const ownerOf = (file) => {
    const name = file.name.replace(/(?<=\.)(fdt|h5)$/, (suffix) => COMPANIONS[suffix]);
    return name === file.name ? undefined : files.find((other) => other.name === name);
  };
  return files.filter((file) => !ownerOf(file)).map((file) => joined(file, [file, ...files.filter((other) => ownerOf(other) === file)]));
}

/** From the files of a field that chooses a folder. */
export const chosenFolder = (files) =>
  together(files[0].webkitRelativePath.split("/")[0], files.map((file) => [file.webkitRelativePath, file]));

async function filesUnder(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((resolve, reject) => entry.file(resolve, reject))]];
  const [reader, found] = [entry.createReader(), []];
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const each of batch) found.push(await filesUnder(each));
  }
  return found.flat();
}

/** Call it during the drop, after which the browser takes its items back. Each folder is one recording. */
export async function dropped({ items }) {
  const all = [...items].filter((item) => item.kind === "file").map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const files = all.filter(([entry]) => !entry?.isDirectory).map(([, file]) => file);
  const folders = all.filter(([entry]) => entry?.isDirectory).map(async ([entry]) => together(entry.name, await filesUnder(entry)));
  return [...(await Promise.all(folders)), ...recordingsAmong(files)];
}
