// Numbers, times and lists as people type them. What is none of these gives NaN.

const SECONDS = { ms: 1e-3, s: 1, sec: 1, min: 60, h: 3600 };
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const MOST_IN_A_RANGE = 1000;

/** Such a comma could mark decimals or thousands. */
export const MAY_BE_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;

export const plainNumber = (text) => text.trim().replace("−", "-").replace(",", ".");

export const isNumber = (text) => NUMBER.test(plainNumber(text)) && Number.isFinite(Number(plainNumber(text)));

export const numberOf = (text) => (isNumber(text) && !MAY_BE_THOUSANDS.test(text.trim()) ? Number(plainNumber(text)) : NaN);

/** In seconds, which may be typed as "20 ms"; or else in steps, which take no unit. */
export function timeOf(text, inSeconds) {
  const [, size, unit] = /^(.*?)\s*(ms|s|sec|min|h|steps?)?$/.exec(text.trim());
  if (!unit) return numberOf(size);
  return numberOf(size) * (inSeconds ? SECONDS[unit] : unit.startsWith("step") ? 1 : NaN);
}

/** The items of "0, 4 - 7", with each range as one. */
export const itemsOf = (text) => text.replace(/(?<=\d)\s*[-–]\s*(?=\d)/g, "–").split(/[\s,;]+/).filter(Boolean);

/** "1, 2, 4-7" holds whole numbers. Among other numbers, a lone comma between digits is a decimal mark. */
export function numbersOf(text, whole) {
  if (!whole) {
    const items = text.trim().split(/,?[\s;]+|,$/).filter(Boolean);
    return items.flatMap((item) => (/^[^.,]*,[^.,]*$/.test(item) ? item : item.split(","))).map(numberOf);
  }
  return itemsOf(text).flatMap((item) => {
    const [first, last = first] = item.split("–").map(numberOf);
    return last >= first && last - first < MOST_IN_A_RANGE ? Array.from({ length: last - first + 1 }, (_, at) => first + at) : NaN;
  });
}
