/** How uPlot draws a `Plot`. */
import uPlot from "uplot";

/** The style sheet has a `--plot-…` for each. */
export const COLOURS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth"] as const;

const DAY_MS = 86_400_000;
/** Of the room between two places, the bars of one take so much. */
const BARS_SHARE = 0.76;
const CHARACTER_PX = 6.5;
const LONGEST_TICK = 18;

export interface Line {
  readonly label: string;
  readonly colour: (typeof COLOURS)[number] | "bound";
  readonly values: readonly (number | null)[];
}

export interface Drawing {
  readonly lines: readonly Line[];
  readonly marks: "lines" | "points" | "bars";
  /** Instants are shown in the browser's zone, and wall times as in UTC. Places count from 0, and have labels. */
  readonly xAxis: "instants" | "wall times" | "numbers" | "places";
  /** One for each x. */
  readonly labels?: readonly string[];
  readonly formatTick: (value: number) => string;
  /** If set, the y axis begins at 0, and reaches at least this. Lines otherwise fill the height. */
  readonly leastTop?: number;
  readonly height: number;
}

/** `drawing` gives the latest, as the labels change with the data. */
export function optionsOf(
  drawing: () => Drawing,
  host: HTMLElement,
  width: number,
  onPoint: (index: number | null) => void,
): uPlot.Options {
  const { lines, marks, xAxis, formatTick, leastTop, height } = drawing();
  // A canvas takes colours, not the names of properties.
  const resolved = (name: string): string => {
    host.style.color = `var(--${name})`;
    return getComputedStyle(host).color;
  };
  const axis = { stroke: resolved("muted"), font: `11px ${getComputedStyle(host).fontFamily}`, ticks: { show: false } };
  const series = lines.map(({ colour }, index): uPlot.Series => {
    const stroke = resolved(`plot-${colour}`);
    if (colour === "bound") return { stroke, width: 1, dash: [4, 4], points: { show: false } };
    if (marks === "bars")
      return { fill: stroke, width: 0, paths: barsOf(index, lines.length), points: { show: false } };
    const isFilled = index === 0 && leastTop !== undefined;
    return {
      stroke,
      fill: isFilled ? stroke.replace("rgb", "rgba").replace(")", ", 0.1)") : undefined,
      width: 1.75,
      spanGaps: true,
      points: { show: (plot, at) => marks === "points" || isLonePoint(plot.data[at]), fill: stroke },
    };
  });
  const range: uPlot.Range.Function = (_, least, most) => {
    if (leastTop !== undefined) return [0, Math.max(most ?? 0, leastTop) * 1.15];
    const [from, to] = marks === "bars" ? [Math.min(least, 0), Math.max(most, 0)] : [least, most];
    return uPlot.rangeNum(from ?? 0, to ?? 1, 0.1, true);
  };
  return {
    width,
    height,
    ms: 1,
    tzDate: xAxis === "wall times" ? (ms) => uPlot.tzDate(new Date(ms), "Etc/UTC") : undefined,
    padding: [10, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, ...(marks === "bars" && { points: { show: false } }) },
    hooks: { setCursor: [(plot) => onPoint(plot.cursor.idx ?? null)] },
    scales: { x: { time: xAxis === "instants" || xAxis === "wall times" }, y: { range } },
    axes: [
      { ...axis, size: 32, gap: 9, space: 90, grid: { show: false }, ...xTicksOf(drawing) },
      {
        ...axis,
        size: (_, ticks) => Math.max(56, 24 + widthOf(ticks ?? [])),
        space: 28,
        grid: { stroke: resolved("line"), width: 1 },
        values: (_, values) => values.map((value) => (value === 0 ? "0" : formatTick(value))),
      },
    ],
    series: [{}, ...series],
  };
}

function xTicksOf(drawing: () => Drawing): uPlot.Axis {
  const { xAxis } = drawing();
  if (xAxis === "numbers") return { values: (_, values) => values.map(String) };
  if (xAxis !== "places") {
    const timeZone = xAxis === "wall times" ? "UTC" : undefined;
    return { values: (_, times, _axis, _space, step) => times.map((ms) => timeTickOf(ms, step, timeZone)) };
  }
  const ticks = (): string[] =>
    (drawing().labels ?? []).map((label) =>
      label.length > LONGEST_TICK ? `${label.slice(0, LONGEST_TICK - 1)}…` : label,
    );
  return {
    splits(plot) {
      const all = ticks();
      const step = Math.ceil((all.length * (widthOf(all) + 12)) / (plot.bbox.width / devicePixelRatio));
      return [...all.keys()].filter((place) => place % step === 0);
    },
    values(_, places) {
      const all = ticks();
      return places.map((place) => all[place]);
    },
  };
}

function widthOf(texts: readonly string[]): number {
  return texts.reduce((most, text) => Math.max(most, text.length), 0) * CHARACTER_PX;
}

/** The bars of several series stand side by side around their place. */
function barsOf(index: number, count: number): uPlot.Series.PathBuilder | undefined {
  const size = BARS_SHARE / count;
  const starts = (plot: uPlot): number[] => Array.from(plot.data[0], (place) => place - BARS_SHARE / 2 + index * size);
  return uPlot.paths.bars?.({ disp: { x0: { unit: 1, values: starts }, size: { unit: 1, values: () => [size] } } });
}

/** No line could show it. */
function isLonePoint(values: ArrayLike<number | null | undefined>): boolean {
  return Array.from(values).filter((value) => value !== null).length === 1;
}

function timeTickOf(timeMs: number, stepMs: number, timeZone: string | undefined): string {
  const [date, time] = new Date(timeMs).toLocaleString("sv", { timeZone }).split(" ");
  if (stepMs < 1000) return `${time}.${String(timeMs % 1000).padStart(3, "0")}`;
  if (stepMs >= DAY_MS || time === "00:00:00") return date;
  return stepMs >= 60_000 ? time.slice(0, 5) : time;
}
