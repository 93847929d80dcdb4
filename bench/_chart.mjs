import { comparisons, figure, RUNTIMES } from "./_table.mjs";

const COLOURS = { deno: "#0072b2", bun: "#e69f00", node: "#009e73" };
const TICKS = [0.1, 0.3, 1, 3, 10, 30, 100];
const [WIDTH, LEFT, RIGHT, TOP, GROUP, BAR] = [900, 300, 60, 72, 46, 12];

/** An SVG of the ratios, as bars that start from 1 on a logarithmic scale. */
export function chart(rows) {
  const groups = comparisons(rows.filter((row) => row.ratio !== undefined));
  const height = TOP + groups.length * GROUP + 10;
  const [low, high] = [TICKS[0], TICKS.at(-1)];
  const x = (ratio) => {
    const share = Math.log(Math.min(Math.max(ratio, low), high) / low) / Math.log(high / low);
    return Math.round(LEFT + share * (WIDTH - LEFT - RIGHT));
  };
  const text = (left, top, words, more = "") =>
    `<text x="${left}" y="${top}" ${more}>${words}</text>`;
  const box = (left, top, width, tall, fill) =>
    `<rect x="${left}" y="${top}" width="${width}" height="${tall}" fill="${fill}"/>`;

  const shapes = [
    box(0, 0, WIDTH, height, "#fff"),
    text(16, 26, "The peer's cost divided by Sentinel's (more is better)", 'font-size="15"'),
    ...Object.entries(RUNTIMES).flatMap(([runtime, name], i) => [
      box(640 + i * 70, 16, 11, 11, COLOURS[runtime]),
      text(656 + i * 70, 26, name),
    ]),
    ...TICKS.flatMap((tick) => [
      box(x(tick), TOP - 8, 1, height - TOP, tick === 1 ? "#333" : "#ddd"),
      text(x(tick), TOP - 14, `${tick}×`, 'text-anchor="middle"'),
    ]),
    ...groups.flatMap((group, i) => [
      text(16, TOP + i * GROUP + 15, group[0].name),
      text(16, TOP + i * GROUP + 30, `against ${group[0].peer}`, 'fill="#666"'),
      ...group.flatMap(({ ratio, runtime }, j) => {
        const top = TOP + i * GROUP + j * BAR;
        const [from, to] = [x(1), x(ratio)].sort((a, b) => a - b);
        return [
          box(from, top, to - from, BAR - 1, COLOURS[runtime]),
          text(to + 5, top + 9, `${figure(ratio)}×`, 'font-size="10"'),
        ];
      }),
    ]),
  ];
  const attributes = `viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${attributes}>\n${shapes.join("\n")}\n</svg>\n`;
}
