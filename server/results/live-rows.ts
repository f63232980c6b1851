/** The present result of a query that is followed. It imports nothing, as the shell and the console's page share it. */

export interface SortColumn {
  /** Among the query's own columns. */
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface Changelog {
  readonly order: readonly SortColumn[];
  /** So many of the last columns were not selected, and are there only to order the rows. */
  readonly sortKeys?: number;
}

interface Column {
  readonly name: string;
  readonly type: string;
}

type Row<Cell> = readonly Cell[];

/** Sorts `item 9` before `item 10`. */
const NATURAL = new Intl.Collator("en", { numeric: true });

const HELD_ROWS = 100_000;
/** A result is shown at most this often, and less often if showing it is slow. */
const SHORTEST_REST_MS = 100;
const REST_FACTOR = 4;

/** As much of a result as there is room for. */
export interface Viewport<Cell> {
  readonly columns: readonly Column[];
  readonly rows: readonly Row<Cell>[];
  readonly caption: string;
  /** Whether these are the newest rows, which push each other out of sight. */
  readonly isTail?: boolean;
}

export interface Viewer<Cell> {
  /** Those of the changes, with `$op` first. */
  readonly columns: readonly Column[];
  readonly changelog: Changelog;
  /** How many rows it can show. */
  room(): number;
  /** `resized` gives the same result for another room. */
  show(viewport: Viewport<Cell>, resized: (room: number) => Viewport<Cell>): void;
  readonly Refusal: new (message: string) => Error;
}

/** Consolidates a changelog, and shows only the states of it that are consistent. */
export class LiveRows<Cell> {
  /** Oldest first. A row that is there several times has one entry. */
  readonly #entries = new Map<string, { readonly row: Row<Cell>; readonly count: number }>();
  #size = 0;
  #isConsistent = false;
  #hasNews = true;
  #rest: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly viewer: Viewer<Cell>) {}

  /** Each change is a row after its `$op`. An empty page says that those so far make a whole result. */
  take(changes: readonly Row<Cell>[]): void {
    this.#isConsistent = changes.length === 0;
    this.#hasNews ||= changes.length > 0;
    for (const [op, ...row] of changes) {
      const key = keyOf(row);
      const weight = String(op).startsWith("+") ? 1 : -1;
      const count = (this.#entries.get(key)?.count ?? 0) + weight;
      this.#size += weight;
      if (count > 0) this.#entries.set(key, { row, count });
      else this.#entries.delete(key);
    }
    this.#forgetExcess();
    if (this.#rest === undefined) this.#show();
  }

  /** Shows what has been held back. */
  end(): void {
    clearTimeout(this.#rest);
    this.#show();
    clearTimeout(this.#rest);
  }

  /** With no order only the newest rows are shown, so the oldest can go. With one, any row may come into sight. */
  #forgetExcess(): void {
    if (this.#entries.size <= HELD_ROWS) return;
    if (this.viewer.changelog.order.length > 0) {
      throw new this.viewer.Refusal(
        `The result is too large to keep in order, at over ${counted(HELD_ROWS)}. Add a LIMIT.`,
      );
    }
    for (const key of this.#entries.keys()) {
      if (this.#entries.size <= HELD_ROWS) break;
      this.#entries.delete(key);
    }
  }

  #show(): void {
    this.#rest = undefined;
    if (!this.#isConsistent || !this.#hasNews) return;
    const startedMs = performance.now();
    const resized = this.#viewports();
    this.viewer.show(resized(this.viewer.room()), resized);
    this.#hasNews = false;
    const restMs = Math.max(SHORTEST_REST_MS, (performance.now() - startedMs) * REST_FACTOR);
    this.#rest = setTimeout(() => this.#show(), restMs);
  }

  /** Of the rows as they are now, for any room. */
  #viewports(): (room: number) => Viewport<Cell> {
    const [entries, size] = [[...this.#entries.values()], this.#size];
    const columns = this.viewer.columns.slice(1);
    const { order, sortKeys = 0 } = this.viewer.changelog;
    const selected = <Item>(items: readonly Item[]): Item[] => items.slice(0, columns.length - sortKeys);
    return (room) => {
      const all = entries.flatMap(({ row, count }) => Array<Row<Cell>>(Math.min(count, room)).fill(row));
      const isTail = order.length === 0 && size > room;
      const rows = isTail ? all.slice(-room) : sortedRows(all, columns, order).slice(0, room);
      const caption = captionOf(rows.length, size, isTail ? "newest" : "first");
      return { columns: selected(columns), rows: rows.map(selected), isTail, caption };
    };
  }
}

/** Unless the result `isWhole`, the total is only what has been counted so far. */
export function captionOf(shown: number, total: number, which: "first" | "newest", isWhole = true): string {
  if (shown >= total) return `${isWhole ? "" : "At least "}${counted(total)}`;
  return `The ${which} ${shown.toLocaleString("en")} of ${isWhole ? "" : "at least "}${counted(total)}`;
}

function counted(rows: number): string {
  return `${rows.toLocaleString("en")} ${rows === 1 ? "row" : "rows"}`;
}

/** By the query's order, and then by every column, so that a row which changes keeps its place. */
export function sortedRows<Cell>(
  rows: Iterable<Row<Cell>>,
  columns: readonly Pick<Column, "type">[],
  order: readonly SortColumn[] = [],
): Row<Cell>[] {
  const asked = order.map((key) => ({ ...key, compareTexts: byCodeUnits }));
  const rest = columns.map((_, column) => ({
    column,
    descending: false,
    nullsFirst: true,
    compareTexts: NATURAL.compare,
  }));
  const keys = [...asked, ...rest].map((key) => ({ ...key, magnitudeOf: magnitudeFor(columns[key.column].type) }));
  return [...rows].sort((left, right) => {
    for (const { column, descending, nullsFirst, magnitudeOf, compareTexts } of keys) {
      const [a, b] = [left[column], right[column]];
      if (a === b) continue;
      if (a === null || b === null) return (a === null) === nullsFirst ? -1 : 1;
      // Numbers that one double stands for differ in their digits.
      const difference = magnitudeOf(a) - magnitudeOf(b) || compareCells(a, b, compareTexts);
      if (difference !== 0) return descending ? -difference : difference;
    }
    return 0;
  });
}

/** It gives NaN for a type whose values are no amounts. */
function magnitudeFor(type: string): (cell: unknown) => number {
  if (!type.startsWith("INTERVAL")) return isNumeric(type) ? Number : () => Number.NaN;
  // An interval is written as a sign and then its fields, such as `+10 08:30:00.000`.
  return (cell) => {
    const [sign, ...rest] = String(cell);
    const fields = rest.join("").split(/[ :-]/);
    return (sign === "-" ? -1 : 1) * fields.reduce((sum, field) => sum * 100 + Number(field), 0);
  };
}

/** An ARRAY or a ROW goes by its first part that differs. */
function compareCells(a: unknown, b: unknown, compareTexts: (a: string, b: string) => number): number {
  if (a === null || b === null) return Number(b === null) - Number(a === null);
  if (typeof a === "number" && typeof b === "number") return a - b;
  if (typeof a !== "object" || typeof b !== "object") return compareTexts(String(a), String(b));
  const [left, right] = [Object.values(a), Object.values(b)];
  for (const [index, part] of left.slice(0, right.length).entries()) {
    const difference = compareCells(part, right[index], compareTexts);
    if (difference !== 0) return difference;
  }
  return left.length - right.length;
}

export function isNumeric(type: string): boolean {
  return /^(?:(?:TINY|SMALL|BIG)?INT|DECIMAL|FLOAT|DOUBLE)\b/.test(type);
}

function byCodeUnits(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function keyOf(value: unknown): string {
  return JSON.stringify(value, (_, part: unknown) => (typeof part === "bigint" ? String(part) : part));
}
