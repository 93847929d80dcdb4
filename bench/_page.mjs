import { readFileSync, writeFileSync } from "node:fs";

/** A Markdown table of these lines of cells, the first of which is its head. */
export function markdownTable(lines) {
  const [head, ...body] = lines;
  const widths = head.map((_, i) => Math.max(...lines.map((line) => line[i].length)));
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((line) => `| ${line.map((text, i) => text.padEnd(widths[i])).join(" | ")} |`).join("\n");
}

/** Replaces what stands between a page's two markers of results. */
export function writeResults(page, results) {
  const section = /(?<=<!-- results -->).*(?=<!-- end of results -->)/s;
  writeFileSync(page, readFileSync(page, "utf8").replace(section, () => `\n\n${results}\n\n`));
}
