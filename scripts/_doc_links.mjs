// Users read the docs in node_modules or on a registry's page, where only shipped files exist.

import { posix } from "node:path";

/**
 * Where the shipped pages point at nothing, a line each. `pages` maps their paths to their text,
 * `isShipped` judges a path, and `inRepository` has the path of every file and folder.
 */
export function docProblems(pages, isShipped, inRepository) {
  return [...pages].flatMap(([page, text]) => {
    const problems = new Set();
    const prose = withoutCode(text);
    for (const [, inline, defined] of prose.matchAll(/\]\(([^)\s]+)|^\[[^\]]+\]: +(\S+)/gm)) {
      const link = inline ?? defined;
      if (/^[a-z]+:/.test(link)) continue;
      const [path, anchor] = link.split("#");
      const target = path === "" ? page : posix.join(posix.dirname(page), path).replace(/\/$/, "");
      if (!inRepository.has(target)) problems.add(`links to ${link}, which doesn't exist`);
      else if (!isShipped(target)) problems.add(`points to ${target}, which isn't shipped`);
      else if (anchor && pages.has(target) && !anchorsOf(pages.get(target)).includes(anchor)) {
        problems.add(`links to ${link}, which is no heading`);
      }
    }
    // A path in a sentence or a command sends the reader there as much as a link does.
    for (const [path] of text.matchAll(/(?<![\w./@-])[\w.-]+(\/[\w.-]*\w)+|\b[A-Z]+\.md\b/g)) {
      if (inRepository.has(path) && !isShipped(path)) {
        problems.add(`points to ${path}, which isn't shipped`);
      }
    }
    return [...problems].map((problem) => `${page} ${problem}`);
  });
}

const withoutFences = (text) => text.replace(/^ *```.*?^ *```/gms, "");
const withoutCode = (text) => withoutFences(text).replace(/`[^`]*`/g, "");

function anchorsOf(text) {
  return [...withoutFences(text).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading.toLowerCase().replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-")
  );
}
