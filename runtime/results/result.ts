import type { Batch } from "../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../core/batch/values.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { parseType } from "../../core/sql/grammar/parser.ts";
import type { SortKey } from "../../core/types/sort-key.ts";
import { type Field, typeName } from "../../core/types/sql-type.ts";
import type { Row } from "../../core/types/value.ts";
import { type Cell, cellOf } from "./cells.ts";
import { inPages } from "./pages.ts";

export interface ResultColumn {
  readonly name: string;
  /** Flink's summary form, such as `DECIMAL(10, 2) NOT NULL`. */
  readonly type: string;
}

export function columnsOf(fields: readonly Field[]): ResultColumn[] {
  return fields.map(({ name, type }) => ({ name, type: typeName(type) }));
}

/** Marks a result whose rows are changes, with their kind in the column `$op`. An empty page follows each consistent state. */
export interface Changelog {
  /** Changes come in no order. This is the query's, as far as its columns, counted without `$op`, can tell it. */
  readonly order: readonly SortKey[];
}

/** What one statement returned. Its rows can be read once, in one form; a query runs as they are read. */
export class Result {
  readonly columns: readonly ResultColumn[];

  constructor(
    readonly kind: Statement["kind"],
    readonly fields: readonly Field[],
    readonly batches: AsyncIterable<Batch>,
    readonly timeZone: string,
    readonly warnings: readonly string[],
    /** Whether its script has no statement after this one. */
    readonly isLast: boolean,
    readonly changelog?: Changelog,
  ) {
    this.columns = columnsOf(fields);
  }

  /** The rows, some thousands at a time. */
  async *pages(): AsyncGenerator<Cell[][]> {
    const converters = this.fields.map(({ type }) => cellOf(type, this.timeZone));
    for await (const batch of this.batches) {
      if (batch.length === 0 && !this.changelog) continue;
      yield rowsOf(batch).map((row) => row.map((value, index) => converters[index](value)));
    }
  }

  async rows(): Promise<Cell[][]> {
    return (await Array.fromAsync(this.pages())).flat();
  }

  /** The rows by column name. `Row` is the caller's word for what they hold. */
  async objects<Row = Record<string, Cell>>(): Promise<Row[]> {
    const named = (row: Cell[]): unknown => Object.fromEntries(this.columns.map(({ name }, at) => [name, row[at]]));
    return (await this.rows()).map(named) as Row[];
  }

  /** The rows as an Arrow IPC stream. */
  async *arrow(): AsyncGenerator<Uint8Array> {
    const { arrowStream } = await import("./arrow-stream.ts");
    yield* arrowStream(this.fields, this.batches, this.changelog !== undefined);
  }
}

/** For a protocol that answers a statement by itself. `columns` gives the SQL type of each name. */
export function resultOfRow(kind: Statement["kind"], columns: Readonly<Record<string, string>>, row: Row): Result {
  const fields = Object.entries(columns).map(([name, type]) => ({ name, type: parseType(type) }));
  const types = fields.map(({ type }) => type);
  return new Result(kind, fields, inPages([batchOf(types, [row])]), "UTC", [], true);
}
