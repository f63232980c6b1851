/** Lines or bars on a canvas, under a legend that has their values at the pointer. */
import type { ComponentChildren } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { NONE } from "./format.ts";
import { type Drawing, optionsOf } from "./plot-options.ts";
import { useShownTheme } from "./theme.ts";
import { useWidth } from "./width.ts";

interface PlotProps extends Drawing {
  /** Ascending. */
  readonly xs: readonly number[];
  readonly span: readonly [from: number, to: number];
  readonly format: (value: number) => string;
  /** The start of the legend. */
  readonly children?: ComponentChildren;
}

export function Plot(props: PlotProps) {
  const { xs, span, labels, lines, marks, xAxis, height, format, children } = props;
  const host = useRef<HTMLDivElement>(null);
  const width = useWidth(host);
  const theme = useShownTheme();
  const latest = useRef(props);
  latest.current = props;
  const [plot, setPlot] = useState<uPlot | null>(null);
  const [pointed, setPointed] = useState<number | null>(null);
  useEffect(() => {
    if (!host.current || width === 0) return undefined;
    const options = optionsOf(() => latest.current, host.current, width, setPointed);
    const made = new uPlot(options, [[], ...lines.map(() => [])], host.current);
    setPlot(made);
    return () => made.destroy();
  }, [width, theme, marks, xAxis, lines.map(({ colour }) => colour).join()]);
  useEffect(() => {
    if (plot?.series.length !== lines.length + 1) return;
    plot.setData([[...xs], ...lines.map(({ values }) => [...values])], false);
    plot.setScale("x", { min: span[0], max: span[1] });
  }, [plot, xs, lines]);
  const shown = pointed ?? -1;
  return (
    <figure class="card plot">
      <figcaption>
        {children}
        {labels && <strong class="clipped">{labels.at(shown)}</strong>}
        {lines.map(({ label, colour, values }) => {
          const value = values.at(shown) ?? null;
          return (
            <span class="legend" style={{ "--tone": `var(--plot-${colour})` }}>
              <span class="clipped">{label}</span> <b>{value === null ? NONE : format(value)}</b>
            </span>
          );
        })}
      </figcaption>
      <div ref={host} style={{ height: `${height}px`, visibility: xs.length > 0 ? "visible" : "hidden" }} />
      {xs.length === 0 && <p class="muted">Nothing to plot yet.</p>}
    </figure>
  );
}
