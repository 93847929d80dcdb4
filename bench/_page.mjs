import { readFileSync, writeFileSync } from "node:fs";

/** A Markdown table of these lines of cells, the first of which is its head. */
export function markdownTable(lines) {
  const [head, ...body] = lines;
  const widths = head.map((_, i) => Math.max(...lines.map((line) => line[i].length)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((line) => `| ${line.map((text, i) => text.padEnd(widths[i])).join(" | ")} |`).join("\n");
}

/** Replaces what stands between a page's markers `<!-- NAME -->` and `<!-- end of NAME -->`. */
export function writeResults(page, results, name = "results") {
  const section = new RegExp(`(?<=<!-- ${name} -->).*(?=<!-- end of ${name} -->)`, "s");
  writeFileSync(page, readFileSync(page, "utf8").replace(section, () => `\n\n${results}\n\n`));
}
