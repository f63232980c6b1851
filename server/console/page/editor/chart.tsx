import { useMemo } from "preact/hooks";
import type { Column, Rows } from "../data/api.ts";
import { Notice } from "../parts/messages.tsx";
import { Plot } from "../parts/plot.tsx";
import { type Choice, numericColumns, type Series, seriesOf } from "./series.ts";

const HEIGHT = 280;
const EXACT = new Intl.NumberFormat("en", { maximumSignificantDigits: 15 });
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 8 });

interface ChartProps {
  readonly result: Rows;
  readonly marks: "lines" | "bars";
  readonly choice: Choice;
  readonly onChoice: (choice: Choice) => void;
}

export function Chart({ result, marks, choice, onChoice }: ChartProps) {
  const { columns, rows } = result;
  const change = (part: Partial<Choice>): void => onChoice({ ...choice, ...part });
  const series = useMemo(() => seriesOf(result, choice, marks === "bars"), [rows, choice, marks]);
  const toggled = (y: number): number[] =>
    numericColumns(columns).filter((other) => choice.ys.includes(other) !== (other === y));
  return (
    <div class="chart">
      <div class="chart-choices">
        <ColumnChoice label="Across" columns={columns} value={choice.x} onChange={(x = 0) => change({ x })} />
        <ColumnChoice
          label="Split by"
          columns={columns}
          value={choice.split}
          none="Nothing"
          onChange={(split) => change({ split })}
        />
        {numericColumns(columns).map((y) => (
          <label key={y}>
            <input type="checkbox" checked={choice.ys.includes(y)} onChange={() => change({ ys: toggled(y) })} />
            <span class="clipped">{columns[y].name}</span>
          </label>
        ))}
      </div>
      <Plot
        {...series}
        span={spanOf(series)}
        marks={marks}
        height={HEIGHT}
        format={EXACT.format}
        formatTick={SHORT.format}
      />
      {series.leftOut > 0 && (
        <Notice tone="info">
          The chart has the first {series.lines.length} of {series.lines.length + series.leftOut} series.
        </Notice>
      )}
    </div>
  );
}

/** A bar needs room on both sides of its place, and so does a lone point. */
function spanOf({ xs, xAxis }: Series): [number, number] {
  const [first, last] = [xs[0] ?? 0, xs.at(-1) ?? 0];
  const margin = xAxis === "places" ? 0.5 : first < last ? 0 : xAxis === "numbers" ? 1 + Math.abs(first) / 100 : 60_000;
  return [first - margin, last + margin];
}

interface ColumnChoiceProps {
  readonly label: string;
  readonly columns: readonly Column[];
  readonly value: number | undefined;
  /** The word for choosing no column, if one may. */
  readonly none?: string;
  readonly onChange: (value: number | undefined) => void;
}

function ColumnChoice({ label, columns, value, none, onChange }: ColumnChoiceProps) {
  return (
    <label>
      <span class="muted">{label}</span>
      <select
        value={value ?? ""}
        onChange={({ currentTarget: { value } }) => onChange(value ? Number(value) : undefined)}
      >
        {none && <option value="">{none}</option>}
        {columns.map(({ name }, index) => (
          <option value={index}>{name}</option>
        ))}
      </select>
    </label>
  );
}
