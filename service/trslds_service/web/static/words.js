// Numbers and records as people read them.

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const percent = (share) => `${Math.floor(100 * share)}%`;

/** The service marks the names of options with backticks. */
export const plain = (text) => text.replace(/`([\w.=]+)`/g, "$1");

/** To three significant digits, or to `decimals` places. */
export function number(value, decimals) {
  if (value == null) return "–";
  const digits =
    decimals === undefined
      ? { maximumSignificantDigits: 3 }
      : { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", digits).replace("-", "−");
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600, 1)} h`;
}

export function bytes(size) {
  const power = Math.min(Math.floor(Math.log10(Math.max(size, 1)) / 3), 4);
  return `${number(size / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const nodeName = (node, leaf) => (leaf >= 0 ? `leaf ${leaf}` : node ? `node ${node}` : "root");

/** Enough to tell apart two readings of one file. */
export function datasetLabel({ name, trials, channels, bin_width, created }) {
  const bins = bin_width === null ? "" : `, bins of ${number(bin_width)} s`;
  return `${name} (${counted(trials, "trial")}, ${counted(channels, "channel")}${bins}; ${moment(created)})`;
}

/** Of a fit, or of a job's options, which may hold lists. */
export function modelName({ leaves, lam, latent_dim }) {
  const values = (given) => ([given].flat().length > 1 ? `{${given.join(", ")}}` : given);
  return `K = ${values(leaves)}, λ = ${values(lam)}, latent size ${values(latent_dim)}`;
}
