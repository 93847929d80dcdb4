// Stryker makes the mutants, and compiles them into the source behind a switch.

import { createHash } from "node:crypto";
import { Instrumenter } from "../../tools/mutation/stryker.mjs";
import { readText } from "../_project.mjs";

const quiet = { info() {}, debug() {}, isDebugEnabled: () => false };
const OPTIONS = { plugins: null, excludedMutations: [], ignorers: [] };

/** `parts` gives what to mutate of a file: all of it, or some ranges. */
async function instrument(names, parts) {
  const files = names.map((name) => ({ name, content: readText(name), mutate: parts(name) }));
  const result = await new Instrumenter(quiet).instrument(files, OPTIONS);
  for (const mutant of result.mutants) {
    const { fileName, location: { start, end }, replacement } = mutant;
    mutant.place = `${fileName}:${start.line + 1}:${start.column + 1}`;
    mutant.key = `${mutant.place}-${end.line + 1}:${end.column + 1} ${replacement}`;
  }
  return result;
}

export const allMutants = async (files) => (await instrument(files, () => true)).mutants;

/** Each mutant draws its own lot, so a change to one file leaves the rest of a sample as it was. */
export function sample(mutants, size, seed) {
  const lot = ({ key }) => createHash("sha256").update(`${seed} ${key}`).digest().readUIntBE(0, 6);
  return mutants.map((mutant) => ({ mutant, lot: lot(mutant) })).sort((a, b) => a.lot - b.lot)
    .slice(0, size).map(({ mutant }) => mutant);
}

/** The files with a switch for these mutants, which get new ids. A switch for all would be slow. */
export async function withSwitches(chosen) {
  const rangesIn = (name) =>
    chosen.filter(({ fileName }) => fileName === name).map(({ location }) => location);
  const { files, mutants } = await instrument(
    [...new Set(chosen.map((m) => m.fileName))],
    rangesIn,
  );
  const byKey = new Map(mutants.map((mutant) => [mutant.key, mutant]));
  return { files, mutants: chosen.map(({ key }) => byKey.get(key)) };
}

export function originalOf({ fileName, location: { start, end } }) {
  const lines = readText(fileName).split("\n").slice(start.line, end.line + 1);
  lines.push(lines.pop().slice(0, end.column));
  return lines.join("\n").slice(start.column);
}
