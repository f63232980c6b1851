/** The present result of a query that is followed. It imports nothing, as the shell and the console's page share it. */

export interface SortColumn {
  /** Among the query's own columns. */
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

type Row<Cell> = readonly Cell[];

/** Sorts `item 9` before `item 10`. */
const NATURAL = new Intl.Collator("en", { numeric: true });

export class LiveRows<Cell> {
  /** A row that is there several times has one entry. */
  readonly #entries = new Map<string, { readonly row: Row<Cell>; count: number }>();
  size = 0;

  /** Each change is a row after its `$op`. */
  apply(changes: readonly Row<Cell>[]): void {
    for (const [op, ...row] of changes) {
      const key = keyOf(row);
      const entry = this.#entries.get(key) ?? { row, count: 0 };
      const weight = String(op).startsWith("+") ? 1 : -1;
      entry.count += weight;
      this.size += weight;
      if (entry.count === 0) this.#entries.delete(key);
      else this.#entries.set(key, entry);
    }
  }

  *rows(): Generator<Row<Cell>> {
    for (const { row, count } of this.#entries.values()) for (let copy = 0; copy < count; copy++) yield row;
  }
}

/** By the query's order, and then by every column, so that a row which changes keeps its place. */
export function sortedRows<Cell>(
  rows: Iterable<Row<Cell>>,
  columns: readonly { readonly type: string }[],
  order: readonly SortColumn[] = [],
): Row<Cell>[] {
  const asked = order.map((key) => ({ ...key, compareTexts: byCodeUnits }));
  const rest = columns.map((_, column) => ({
    column,
    descending: false,
    nullsFirst: true,
    compareTexts: NATURAL.compare,
  }));
  const keys = [...asked, ...rest].map((key) => ({ ...key, isNumber: isNumeric(columns[key.column].type) }));
  return [...rows].sort((left, right) => {
    for (const { column, descending, nullsFirst, isNumber, compareTexts } of keys) {
      const [a, b] = [left[column], right[column]];
      if (a === b) continue;
      if (a === null || b === null) return (a === null) === nullsFirst ? -1 : 1;
      // Numbers that one double stands for differ in their digits.
      const difference = (isNumber && Number(a) - Number(b)) || compareTexts(textOf(a), textOf(b));
      if (difference !== 0) return descending ? -difference : difference;
    }
    return 0;
  });
}

export function isNumeric(type: string): boolean {
  return /^(?:(?:TINY|SMALL|BIG)?INT|DECIMAL|FLOAT|DOUBLE)\b/.test(type);
}

function byCodeUnits(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function textOf(cell: unknown): string {
  return typeof cell === "object" ? keyOf(cell) : String(cell);
}

function keyOf(value: unknown): string {
  return JSON.stringify(value, (_, part: unknown) => (typeof part === "bigint" ? String(part) : part));
}
