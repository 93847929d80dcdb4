const COLOURS = ["#d55e00", "#e69f00", "#0072b2"];
const [WIDTH, LEFT, RIGHT, TOP, PANEL, GAP] = [900, 60, 24, 84, 130, 48];

const text = (x, y, words, more = "") => `<text x="${x}" y="${y}" ${more}>${words}</text>`;
const line = (points, colour, more = 'stroke-width="2"') =>
  `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" ${more}/>`;

/** An SVG of limit, goodput and latency over a scene. `results` maps names to their timelines. */
export function chart(title, scene, results) {
  const timelines = Object.values(results);
  const stretch = scene.seconds / timelines[0].length;
  const perSecond = (calls) => calls / stretch;
  const panels = [
    [
      "Limit (calls at once)",
      [0, 50, 100, 150],
      (at) => at.limit,
      (_, over) => scene.workers(over),
    ],
    [
      "Goodput (calls that succeed in time, each second)",
      [0, 200, 400, 600],
      (at) => perSecond(at.served),
      (at) => perSecond(at.possible),
    ],
    [
      "Mean time of those calls, wait included (ms)",
      [0, 250, 500, 750, 1_000],
      (at) => at.ms / at.served,
      () => scene.ms,
    ],
  ];
  const height = TOP + panels.length * (PANEL + GAP);
  const x = (over) => Math.round(LEFT + over * (WIDTH - LEFT - RIGHT));

  const draw = ([name, ticks, read, ideal], index) => {
    const top = TOP + index * (PANEL + GAP);
    const y = (value) => Math.round(top + PANEL * (1 - Math.min(1, value / ticks.at(-1))));
    const points = (timeline, read) =>
      timeline.flatMap((at, i) => {
        const over = (i + 0.5) / timeline.length;
        return Number.isFinite(read(at, over)) ? [`${x(over)},${y(read(at, over))}`] : [];
      });
    return [
      text(LEFT, top - 10, name, 'font-weight="bold"'),
      ...ticks.flatMap((tick) => [
        line([`${x(0)},${y(tick)}`, `${x(1)},${y(tick)}`], "#ddd", ""),
        text(LEFT - 8, y(tick) + 4, tick, 'text-anchor="end"'),
      ]),
      line(points(timelines[0], ideal), "#555", 'stroke-dasharray="4"'),
      ...timelines.map((timeline, i) => line(points(timeline, read), COLOURS[i])),
    ];
  };

  const shapes = [
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(LEFT, 24, title, 'font-size="15"'),
    ...[...Object.keys(results), "The service's workers, capacity and unloaded time"].flatMap((
      name,
      i,
    ) => [
      line(
        [`${LEFT + i * 150},44`, `${LEFT + i * 150 + 24},44`],
        COLOURS[i] ?? "#555",
        COLOURS[i] ? undefined : 'stroke-dasharray="4"',
      ),
      text(LEFT + i * 150 + 30, 48, name),
    ]),
    ...panels.flatMap(draw),
    ...[0, 1, 2, 3, 4, 5, 6].map((sixth) =>
      text(
        x(sixth / 6),
        height - GAP + 20,
        `${sixth * scene.seconds / 6} s`,
        'text-anchor="middle"',
      )
    ),
  ];
  const attributes = `viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="12"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${attributes}>\n${shapes.join("\n")}\n</svg>\n`;
}
