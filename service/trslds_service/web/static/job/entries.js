// What pasted lines mean: numbers, or labels.

import { Problem } from "../api.js";
import { MAY_BE_THOUSANDS, isNumber, plainNumber } from "../typed.js";

const MISSING = /^(|na|n\/a|#n\/a|<na>|nan)$/i;
const STARTS_AS_A_NUMBER = /^[+-]?\.?\d/;
// Up to so many different entries are likely to be labels, whatever they look like.
const FEW = 12;

/** Null is missing. Numbers that were sent as text would each be a label of their own, so a doubt is an error. */
export function entriesOf(text, name) {
  const lines = text.replace(/\n$/, "").split("\n").map((line) => (MISSING.test(line.trim()) ? null : line.trim()));
  const given = lines.filter((line) => line !== null);
  const refuse = (line, problem) => new Problem(`Line ${lines.indexOf(line) + 1} is “${line}”, ${problem}`, 422, "entries");
  if (name.endsWith(":labels")) return lines;

  const word = given.find((line) => !isNumber(line));
  if (word !== undefined) {
    const numeric = given.filter((line) => STARTS_AS_A_NUMBER.test(plainNumber(line)));
    if (!name.endsWith(":values") && (new Set(numeric).size <= FEW || numeric.length < given.length / 2)) return lines;
    throw refuse(word, 'which is not a plain number. Leave a missing entry empty, or end the name with ":labels" if all are labels.');
  }
  const commas = given.filter((line) => line.includes(","));
  if (commas.length && (commas.every((line) => MAY_BE_THOUSANDS.test(line)) || given.some((line) => line.includes(".")))) {
    throw refuse(commas[0], "whose comma could mark decimals or thousands. Write decimals with a point, and thousands with no mark.");
  }
  return lines.map((line) => (line === null ? null : Number(plainNumber(line))));
}
