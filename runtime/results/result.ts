import { type Batch, byteSize } from "../../core/batch/batch.ts";
import { batchOf } from "../../core/batch/values.ts";
import { UserError } from "../../core/errors.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { parseType } from "../../core/sql/grammar/parser.ts";
import type { SortKey } from "../../core/types/sort-key.ts";
import { type Field, withNullable } from "../../core/types/sql-type.ts";
import type { Row } from "../../core/types/value.ts";
import { type Cell, cellsOf, columnsOf, type ResultColumn } from "./cells.ts";
import { arrowStream, parquetFile } from "./columnar.ts";
import { type Encode, type Encoding, encodeHere } from "./encoding.ts";
import { holdsFormula } from "./formulas.ts";
import { headerOf, isCsv, type TextForm } from "./page-text.ts";
import { inPages } from "./pages.ts";

/** Without it, Excel reads UTF-8 in a legacy encoding. */
const BYTE_ORDER_MARK = Buffer.from("\uFEFF");

const LARGE_PAGE_BYTES = 256 << 10;

/** Marks a result whose rows are changes, with their kind in the column `$op`. An empty page follows each consistent state. */
export interface Changelog {
  /** Changes come in no order. This is the query's, as far as its columns, counted without `$op`, can tell it. */
  readonly order: readonly SortKey[];
  /** So many of the last columns were not selected, and were added for the option `sortKeys`. */
  readonly sortKeys?: number;
}

/** So many rows, encoded. */
export interface Page {
  readonly bytes: Uint8Array;
  readonly count: number;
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
    private readonly encode: Encode,
    readonly changelog?: Changelog,
    /** Throws if its caller may no longer read it. Whoever holds some of its rows back for later asks again then. */
    readonly checkGrants: () => void = () => {},
  ) {
    this.columns = columnsOf(fields);
  }

  /** The rows, some thousands at a time. */
  async *pages(): AsyncGenerator<Cell[][]> {
    for await (const batch of this.batches) {
      if (batch.length > 0 || this.changelog) yield cellsOf(this.fields, this.timeZone, batch);
    }
  }

  /**
   * The pages as UTF-8. A header comes with the first rows, so a query that fails before them has written nothing.
   * `onFormula` hears once of each column in which "csv" leaves a cell for a spreadsheet to run.
   */
  async *text(form: TextForm, onFormula?: (column: string) => void): AsyncGenerator<Uint8Array> {
    const encoding = { kind: "text", form } as const;
    const unsuspected = new Set(form === "csv" && onFormula ? this.fields.keys() : []);
    const check = ({ columns }: Batch): void => {
      for (const index of unsuspected) {
        if (holdsFormula(columns[index]) && unsuspected.delete(index)) onFormula?.(this.fields[index].name);
      }
    };
    const header: Uint8Array[] = form === "spreadsheet" ? [BYTE_ORDER_MARK] : [];
    if (isCsv(form)) {
      const { fields, batch } = headerOf(this.fields);
      check(batch);
      header.push(await encodeHere({ encoding, fields, timeZone: this.timeZone, batches: [batch] }));
    }
    for await (const { bytes } of this.encodedPages(encoding, this.batches, check)) {
      yield header.length > 0 ? Buffer.concat([...header.splice(0), bytes]) : bytes;
    }
    if (header.length > 0) yield Buffer.concat(header);
  }

  /** `batches` are its own. A large page is sent only when the next is being made, so that the thread which makes them never waits. */
  async *encodedPages(
    encoding: Encoding,
    batches: AsyncIterable<Batch>,
    check?: (batch: Batch) => void,
  ): AsyncGenerator<Page> {
    let held: Promise<Page> | undefined;
    for await (const batch of batches) {
      if (batch.length === 0 && !this.changelog) continue;
      check?.(batch);
      const page = this.encoded(encoding, [batch]).then((bytes) => ({ bytes, count: batch.length }));
      // Its failure is met in its turn, unless the reader has left by then.
      page.catch(() => {});
      if (held) yield await held;
      held = !this.changelog && byteSize(batch) >= LARGE_PAGE_BYTES ? page : undefined;
      if (!held) yield await page;
    }
    if (held) yield await held;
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
  arrow(): AsyncGenerator<Uint8Array> {
    return arrowStream((part) => this.encoded({ kind: "arrow" }, part), this.batches, this.changelog !== undefined);
  }

  /** The rows as a Parquet file. */
  parquet(): AsyncGenerator<Uint8Array> {
    if (this.changelog) {
      throw new UserError(
        "A Parquet file is whole only at its end, so it cannot hold changes. Ask for CSV, JSON lines or Arrow.",
      );
    }
    // A writer would otherwise decide this for each part, by the NULLs in it.
    const fields = this.fields.map(({ name, type }) => ({ name, type: withNullable(type, true) }));
    const request = { encoding: { kind: "parquet" }, fields, timeZone: this.timeZone } as const;
    return parquetFile((batches) => this.encode({ ...request, batches }), this.batches);
  }

  /** Some of its batches, for a protocol that pages them by itself. */
  encoded(encoding: Encoding, batches: readonly Batch[]): Promise<Uint8Array> {
    return this.encode({ encoding, fields: this.fields, timeZone: this.timeZone, batches });
  }
}

/** For a protocol that answers a statement by itself. `columns` gives the SQL type of each name. */
export function resultOfRows(
  kind: Statement["kind"],
  columns: Readonly<Record<string, string>>,
  ...rows: Row[]
): Result {
  const fields = Object.entries(columns).map(([name, type]) => ({ name, type: parseType(type) }));
  const types = fields.map(({ type }) => type);
  return new Result(kind, fields, inPages([batchOf(types, rows)]), "UTC", [], true, encodeHere);
}
