/** The text format of Postgres's COPY: a line for each row, with tabs between its cells and `\N` for NULL. */
import { BATCH_ROWS, type Batch, isValid } from "../../batch/batch.ts";
import { rowsWhere } from "../../batch/selection.ts";
import type { Kernel } from "../../kernel/kernel.ts";
import type { Field } from "../../types/sql-type.ts";
import { LINE_FEED } from "../format/charset.ts";
import { DecodeError, SLACK_BYTES } from "../format/decoder.ts";
import { CELL_BYTES, CellReader, missingValue } from "./cells.ts";
import type { ReadRules } from "./values.ts";

/** Less input than this waits for more, as a batch of a few rows costs as much as a full one. */
const LEAST_DECODED_BYTES = 512 << 10;
const END_OF_DATA = /^\\\.\r?$/;

/** Its methods throw a DecodeError whose offset is the number of the bad line, from 1. */
export class CopyTextDecoder {
  readonly #cells: CellReader;
  #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  #dueBytes = LEAST_DECODED_BYTES;
  #lines = 0;
  #hasEnded = false;

  /** Each line has a cell for each of `fields`, in their order. */
  constructor(
    private readonly kernel: Kernel,
    private readonly fields: readonly Field[],
    semantics: ReadRules,
  ) {
    this.#cells = new CellReader(kernel, fields, semantics);
  }

  /** The bytes may end anywhere, and must not change afterwards. Their rows may come out only at a later call. */
  push(bytes: Uint8Array): Batch[] {
    if (this.#hasEnded) return [];
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
    return this.#waitingBytes >= this.#dueBytes ? this.#decode() : [];
  }

  /** The rest of the rows. The last line needs no line feed. */
  end(): Batch[] {
    const last = this.#waiting.findLast(({ length }) => length > 0)?.at(-1);
    if (last === undefined) return [];
    if (last !== LINE_FEED) {
      this.#waiting.push(Uint8Array.of(LINE_FEED));
      this.#waitingBytes++;
    }
    const batches = this.#decode();
    if (this.#waitingBytes > 0) throw new DecodeError("the last line ends in a backslash.", this.#lines + 1);
    return batches;
  }

  #decode(): Batch[] {
    const { kernel, fields } = this;
    return kernel.call(() => {
      let start = kernel.wasm.scratch(this.#waitingBytes + SLACK_BYTES) >>> 0;
      let end = start;
      for (const piece of this.#waiting) {
        kernel.bytesAt(end, piece.length).set(piece);
        end += piece.length;
      }
      const capacity = Math.min(2 * BATCH_ROWS, Math.ceil(this.#waitingBytes / Math.max(1, fields.length)));
      const address = kernel.wasm.scratch(capacity * fields.length * CELL_BYTES);
      const batches: Batch[] = [];
      for (let rows = capacity; rows === capacity; start = kernel.wasm.endOfCopyLines() >>> 0) {
        rows = kernel.wasm.splitCopyLines(start, end, address, capacity, fields.length);
        if (rows > 0) batches.push(this.#batchOf(address, rows, capacity));
      }
      this.#keep(Buffer.from(kernel.bytesAt(start, end - start)));
      return batches;
    });
  }

  #batchOf(address: number, rows: number, capacity: number): Batch {
    try {
      const columns = this.#cells.columns({ address, rows, capacity });
      for (const [index, column] of columns.entries()) {
        if (column.type.nullable || !column.validity) continue;
        const [row] = rowsWhere(rows, (one) => !isValid(column, one));
        if (row !== undefined) throw missingValue(this.fields[index], row);
      }
      this.#lines += rows;
      return { length: rows, columns, weights: null };
    } catch (error) {
      throw error instanceof DecodeError ? new DecodeError(error.message, this.#lines + error.offset + 1) : error;
    }
  }

  /** The kernel has stopped before these bytes. Unless their first line is unfinished, it ends the data or is wrong. */
  #keep(rest: Buffer): void {
    const text = rest.includes(LINE_FEED) ? rest.toString("latin1").replace(/\\[^.]/g, "") : "";
    const lineEnd = text.indexOf("\n");
    this.#hasEnded = lineEnd >= 0 && END_OF_DATA.test(text.slice(0, lineEnd));
    if (lineEnd >= 0 && !this.#hasEnded) {
      const cells = text.slice(0, lineEnd).split("\t").length;
      const problem = `the line has ${cells} ${cells === 1 ? "value" : "values"}, but should have ${this.fields.length}.`;
      throw new DecodeError(problem, this.#lines + 1);
    }
    this.#waiting = this.#hasEnded ? [] : [rest];
    this.#waitingBytes = this.#hasEnded ? 0 : rest.length;
    // A very long line is then searched only a few times.
    this.#dueBytes = Math.max(LEAST_DECODED_BYTES, 2 * rest.length);
  }
}
