import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { NONE } from "../parts/format.ts";
import type { Theme } from "../parts/theme.ts";
import { useWidth } from "../parts/width.ts";

const HEIGHT = 156;
const DAY_MS = 86_400_000;

interface Line {
  readonly label: string;
  /** The style sheet has a `--plot-…` for each. */
  readonly colour: "first" | "second" | "bound";
  readonly values: readonly (number | null)[];
}

interface PlotProps {
  readonly title: string;
  readonly unit: string;
  readonly timesMs: readonly number[];
  readonly span: readonly [fromMs: number, toMs: number];
  readonly lines: readonly Line[];
  readonly showsPoints: boolean;
  readonly format: (value: number) => string;
  readonly theme: Theme;
}

export function Plot(props: PlotProps) {
  const { title, unit, timesMs, span, lines, showsPoints, format, theme } = props;
  const host = useRef<HTMLDivElement>(null);
  const width = useWidth(host);
  const [plot, setPlot] = useState<uPlot | null>(null);
  const [pointed, setPointed] = useState<number | null>(null);
  useEffect(() => {
    if (!host.current || width === 0) return undefined;
    const made = new uPlot(
      optionsOf(props, host.current, width, setPointed),
      [[], ...lines.map(() => [])],
      host.current,
    );
    setPlot(made);
    return () => made.destroy();
  }, [width, theme, lines.length, showsPoints]);
  useEffect(() => {
    if (plot?.series.length !== lines.length + 1) return;
    plot.setData([[...timesMs], ...lines.map(({ values }) => [...values])], false);
    plot.setScale("x", { min: span[0], max: span[1] });
  }, [plot, span[1]]);
  return (
    <figure class="card plot">
      <figcaption>
        <strong>{title}</strong>
        <span class="muted clipped">{unit}</span>
        {lines.map(({ label, colour, values }) => {
          const value = values.at(pointed ?? -1) ?? null;
          return (
            <span key={label} class="legend" data-colour={colour}>
              {label} <b>{value === null ? NONE : format(value)}</b>
            </span>
          );
        })}
      </figcaption>
      <div ref={host} style={{ height: `${HEIGHT}px`, visibility: timesMs.length > 0 ? "visible" : "hidden" }} />
      {timesMs.length === 0 && <p class="muted">Nothing to plot yet.</p>}
    </figure>
  );
}

function optionsOf(
  { lines, showsPoints, format }: PlotProps,
  host: HTMLElement,
  width: number,
  onPoint: (index: number | null) => void,
): uPlot.Options {
  // A canvas takes colours, not the names of properties.
  const resolved = (value: string): string => {
    host.style.color = value;
    return getComputedStyle(host).color;
  };
  const axis = {
    stroke: resolved("var(--muted)"),
    font: `11px ${getComputedStyle(host).fontFamily}`,
    ticks: { show: false },
  };
  const series = lines.map(({ colour }): uPlot.Series => {
    const stroke = resolved(`var(--plot-${colour})`);
    if (colour === "bound") return { stroke, width: 1, dash: [4, 4], points: { show: false } };
    const fill = colour === "first" ? stroke.replace("rgb", "rgba").replace(")", ", 0.1)") : undefined;
    return {
      stroke,
      fill,
      width: 1.75,
      spanGaps: true,
      points: { show: (plot, index) => showsPoints || isLonePoint(plot.data[index]), fill: stroke },
    };
  });
  return {
    width,
    height: HEIGHT,
    ms: 1,
    padding: [10, 30, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    hooks: { setCursor: [(plot) => onPoint(plot.cursor.idx ?? null)] },
    scales: { y: { range: (_, _least, most) => [0, Math.max(most ?? 0, 4) * 1.15] } },
    axes: [
      {
        ...axis,
        size: 32,
        gap: 9,
        space: 90,
        grid: { show: false },
        values: (_, times, _axis, _space, step) => times.map((ms) => tickOf(ms, step)),
      },
      {
        ...axis,
        size: 56,
        space: 28,
        grid: { stroke: resolved("var(--line)"), width: 1 },
        values: (_, values) => values.map((value) => (value === 0 ? "0" : format(value))),
      },
    ],
    series: [{}, ...series],
  };
}

/** No line could show it. */
function isLonePoint(values: ArrayLike<number | null | undefined>): boolean {
  return Array.from(values).filter((value) => value !== null).length === 1;
}

function tickOf(timeMs: number, stepMs: number): string {
  const [date, time] = new Date(timeMs).toLocaleString("sv").split(" ");
  return stepMs >= DAY_MS ? date : stepMs >= 60_000 ? time.slice(0, 5) : time;
}
