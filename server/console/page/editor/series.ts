/** A result's rows as the series of a chart. Nothing is added up: each row is one point. */
import { isNumeric } from "../../../results/live-rows.ts";
import type { Cell, Column, Rows } from "../data/api.ts";
import { instantMs, shownText } from "../parts/format.ts";
import { COLOURS, type Drawing, type Line } from "../parts/plot-options.ts";

/** Columns are given by their positions. */
export interface Choice {
  readonly x: number;
  readonly ys: readonly number[];
  /** Each of its values gets series of its own. */
  readonly split: number | undefined;
}

export interface Series extends Required<Pick<Drawing, "lines" | "labels" | "xAxis">> {
  readonly xs: readonly number[];
  /** So many more had no colour left. */
  readonly leftOut: number;
}

export function numericColumns(columns: readonly Column[]): number[] {
  return [...columns.keys()].filter((index) => isNumeric(columns[index].type));
}

function isTime({ type }: Column): boolean {
  return /^(DATE|TIMESTAMP)/.test(type);
}

/** Numbers over time, else over a name, else over the first column. A second name tells the series apart. */
export function likelyChoice(columns: readonly Column[]): Choice {
  const numbers = numericColumns(columns);
  const names = [...columns.keys()].filter((index) => /^(STRING|CHAR|VARCHAR|BOOLEAN)\b/.test(columns[index].type));
  const x = [columns.findIndex(isTime), ...names, 0].find((index) => index >= 0) as number;
  const split = names.find((index) => index !== x);
  const ys = numbers.length > 1 ? numbers.filter((index) => index !== x) : numbers;
  return { x, ys: split === undefined ? ys : ys.slice(0, 1), split };
}

/** Bars keep the order of the rows. So does a line, unless it runs over times or numbers. */
export function seriesOf({ columns, rows }: Rows, { x, ys, split }: Choice, areBars: boolean): Series {
  const scale = isTime(columns[x]) ? "wall times" : isNumeric(columns[x].type) ? "numbers" : undefined;
  const xAxis = areBars || !scale ? "places" : scale;
  const groups = Map.groupBy(rows.keys(), (row) => (split === undefined ? "" : shownText(rows[row][split])));
  const names = [...groups.keys()].sort();

  // Rows of one group that have the same x each get a point, and so a place of their own.
  const byKey = new Map<string, { label: string; at: number | null; first: number; rows: Map<string, number> }>();
  for (const [name, members] of groups) {
    for (const [label, alike] of Map.groupBy(members, (row) => shownText(rows[row][x]))) {
      for (const [repeat, row] of alike.entries()) {
        const at = xAxis === "places" ? 0 : numberOf(xAxis === "numbers" ? rows[row][x] : wallTimeMs(label));
        const point = byKey.get(`${repeat} ${label}`) ?? { label, at, first: row, rows: new Map() };
        byKey.set(`${repeat} ${label}`, {
          ...point,
          first: Math.min(point.first, row),
          rows: point.rows.set(name, row),
        });
      }
    }
  }
  const points = [...byKey.values()]
    .filter(({ at }) => at !== null)
    .sort((a, b) => Number(a.at) - Number(b.at) || a.first - b.first);

  const all = names.flatMap((name) => ys.map((y) => ({ name, y })));
  const lines = all.slice(0, COLOURS.length).map(({ name, y }, index): Line => {
    const parts = split === undefined ? [columns[y].name] : ys.length > 1 ? [name, columns[y].name] : [name];
    const values = points.map((point) => numberOf(rows[point.rows.get(name) ?? -1]?.[y] ?? null));
    return { label: parts.join(" "), colour: COLOURS[index], values };
  });
  return {
    xAxis,
    xs: points.map(({ at }, place) => (xAxis === "places" ? place : Number(at))),
    labels: points.map(({ label }) => label),
    lines,
    leftOut: all.length - lines.length,
  };
}

function wallTimeMs(text: string): number {
  return instantMs(text.includes(" ") ? text : `${text} 00:00`);
}

/** NaN and the infinities have no place on a chart. */
function numberOf(cell: Cell): number | null {
  const value = Number(shownText(cell));
  return Number.isFinite(value) ? value : null;
}
