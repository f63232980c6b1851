/** mtbin's speed against each peer, as bars on a scale of doublings. A loss points left. */
import { SPEED_AGAINST_DUCKDB, SPEED_AGAINST_FLINK } from "../race.ts";
import { type Figure, median } from "../workload.ts";
import type { Result } from "./results.ts";
import { rounded } from "./tables.ts";

const WIDTH = 720;
const ROW = 20;
const LEFT = 150;
const RIGHT = WIDTH - 60;
const COLOURS = { win: "#2b7bba", loss: "#d1603d", grid: "#ddd", ink: "#222" };

interface Bar {
  readonly label: string;
  readonly figure: Figure;
}

export function chartOf(results: readonly Result[]): string {
  const panels = [SPEED_AGAINST_FLINK, SPEED_AGAINST_DUCKDB]
    .map((title) => ({
      title,
      bars: results.flatMap(({ name, figures }) =>
        figures.filter((one) => one.name === title).map((figure) => ({ label: name, figure })),
      ),
    }))
    .filter(({ bars }) => bars.length > 0);
  const doublings = panels.flatMap(({ bars }) => bars.flatMap(({ figure }) => figure.samples.map(Math.log2)));
  const [least, most] = [Math.floor(Math.min(0, ...doublings)), Math.ceil(Math.max(1, ...doublings))];
  const xOf = (ratio: number): number =>
    Math.round(LEFT + ((Math.log2(ratio) - least) / (most - least)) * (RIGHT - LEFT));
  const ticks = Array.from({ length: most - least + 1 }, (_, step) => 2 ** (least + step));

  const shapes: string[] = [];
  let top = 0;
  for (const { title, bars } of panels) {
    const [first, end] = [top + 3 * ROW, top + (3 + bars.length) * ROW];
    shapes.push(text(10, top + ROW, `mtbin's ${title}: median, and the range of the runs`, 'font-weight="bold"'));
    for (const tick of ticks) {
      shapes.push(line(xOf(tick), first, xOf(tick), end, tick === 1 ? COLOURS.ink : COLOURS.grid));
      shapes.push(text(xOf(tick), first - ROW / 2, `${tick}×`, 'text-anchor="middle"'));
    }
    shapes.push(...bars.flatMap((bar, index) => barShapes(bar, first + (index + 0.5) * ROW, xOf)));
    top = end + ROW / 2;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${top}" font-family="sans-serif" font-size="12" fill="${COLOURS.ink}">
<title>Speed against each peer</title>
<rect width="100%" height="100%" fill="white"/>
${shapes.join("\n")}
</svg>
`;
}

function barShapes({ label, figure }: Bar, y: number, xOf: (ratio: number) => number): string[] {
  const ratio = median(figure);
  const [lowest, highest] = [Math.min(...figure.samples), Math.max(...figure.samples)];
  return [
    text(LEFT - 10, y, label, 'text-anchor="end"'),
    line(xOf(1), y, xOf(ratio), y, ratio < 1 ? COLOURS.loss : COLOURS.win, ROW - 6),
    line(xOf(lowest), y, xOf(highest), y, COLOURS.ink),
    text(xOf(Math.max(1, highest)) + 6, y, `${rounded(ratio)}×`),
  ];
}

function line(x1: number, y1: number, x2: number, y2: number, colour: string, width = 1): string {
  return `<path d="M${x1} ${y1}L${x2} ${y2}" stroke="${colour}" stroke-width="${width}"/>`;
}

function text(x: number, y: number, content: string, attributes = ""): string {
  return `<text x="${x}" y="${y + 4}" ${attributes}>${Bun.escapeHTML(content)}</text>`;
}
