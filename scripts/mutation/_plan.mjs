// Which tests to try on a mutant, and in what order.

import { basename, dirname } from "node:path";

/** Tests that take longer than this wait until all the quick ones have had their turn. */
const QUICK_MS = 100;

/**
 * The batches of tests that reach the mutant, likeliest first, as far as they fit in `budget` ms,
 * and how many tests that leaves out.
 */
export function plan(mutant, surveys, budget) {
  const batches = surveys.flatMap((survey) => {
    // What is evaluated on loading, such as a default, may matter to any test of the file.
    const onLoading = survey.reachedLoading.has(mutant.id);
    const tests = survey.tests.filter(({ reached }) => onLoading || reached.has(mutant.id));
    const quick = tests.filter(({ ms }) => ms <= QUICK_MS);
    const slow = tests.filter(({ ms }) => ms > QUICK_MS).map((test) => [test]);
    return [quick, ...slow].filter((tests) => tests.length > 0).map((tests) => {
      const ms = tests.reduce((sum, test) => sum + test.ms, survey.startMs);
      const promise = kinship(mutant.fileName, survey.file) * Math.sqrt(tests.length);
      return { survey, tests, ms, rank: ms / promise };
    });
  }).sort((a, b) => a.rank - b.rank);

  const chosen = [];
  let untried = 0;
  for (const batch of batches) {
    if (chosen.length === 0 || batch.ms <= budget) {
      chosen.push(batch);
      budget -= batch.ms;
    } else untried += batch.tests.length;
  }
  return { batches: chosen, untried };
}

/** The suite mirrors the source, so names say which tests were written for a file. */
function kinship(source, testFile) {
  const words = basename(source, ".ts").split("_").filter(Boolean);
  const shared = words.filter((word) => basename(testFile).includes(word)).length / words.length;
  return (1 + 15 * shared) * (basename(dirname(testFile)) === dirname(source) ? 4 : 1);
}
