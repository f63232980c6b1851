/** From the Insert, Update and Delete messages of one relation to a batch. `assembly/formats/postgres.ts` draws a tuple. */

import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { Field } from "../../types/sql-type.ts";
import { Change } from "../rows/table.ts";
import { addressOfColumn, CELL_BYTES, CellReader, type Cells, UNCHANGED_CELL } from "./cells.ts";
import type { ChangedRows } from "./changed-rows.ts";
import { Message, type Relation } from "./pgoutput.ts";
import type { ReadRules } from "./values.ts";

const [NEW_ROW, TEXT, UNCHANGED] = Buffer.from("Ntu");
/** From a message's kind to the letter before its first tuple. */
const FIRST_PART = 5;
const NO_TUPLE = -1;

export interface DecodedTuples extends ChangedRows {
  /** For each row, where its tuple lay and when its transaction committed. */
  readonly places: readonly number[];
  readonly commitTimesMs: readonly number[];
}

/** It notes where the tuples lie, and then decodes them all together. */
export class TupleDecoder {
  readonly #cells: CellReader;
  readonly #columnOfCell: Int32Array;
  /** Undefined if the table has no key, so that every old row is deleted. */
  readonly #isKeyCell: readonly boolean[] | undefined;
  #places: number[] = [];
  #oldPlaces: number[] = [];
  #changes: Change[] = [];
  #commitTimesMs: number[] = [];

  /** The relation must have each of the fields. */
  constructor(
    private readonly kernel: Kernel,
    private readonly fields: readonly Field[],
    key: readonly string[],
    { columns }: Relation,
    rules: ReadRules,
  ) {
    this.#cells = new CellReader(kernel, fields, rules);
    this.#columnOfCell = Int32Array.from(columns, ({ name }) => fields.findIndex((field) => field.name === name));
    this.#isKeyCell = key.length > 0 ? columns.map(({ name }) => key.includes(name)) : undefined;
  }

  get isEmpty(): boolean {
    return this.#changes.length === 0;
  }

  /** An update that keeps its key is the new row alone. */
  add(bytes: Buffer, message: number, commitMs: number): void {
    const first = message + FIRST_PART + 1;
    if (bytes[first - 1] === NEW_ROW) {
      this.#addRow(first, NO_TUPLE, Change.Insert);
    } else if (bytes[message] === Message.Delete) {
      this.#addRow(first, NO_TUPLE, Change.Delete);
    } else {
      const second = endOfTuple(bytes, first) + 1;
      if (!this.#keepsKey(bytes, first, second)) this.#addRow(first, NO_TUPLE, Change.UpdateBefore);
      this.#addRow(second, first, Change.Insert);
    }
    while (this.#commitTimesMs.length < this.#changes.length) this.#commitTimesMs.push(commitMs);
  }

  /** For use inside a call of the kernel, which has a copy of the bytes at `messages`. It may throw a DecodeError. */
  take(messages: Address): DecodedTuples {
    const { kernel } = this;
    const [places, oldPlaces, commitTimesMs, weights] = [
      this.#places,
      this.#oldPlaces,
      this.#commitTimesMs,
      new Int32Array(this.#changes),
    ];
    [this.#places, this.#oldPlaces, this.#commitTimesMs, this.#changes] = [[], [], [], []];
    const rows = weights.length;
    const cells = { address: kernel.wasm.scratch(rows * this.fields.length * CELL_BYTES), rows, capacity: rows };
    const [tuples, oldTuples] = [places, oldPlaces].map((list) => kernel.put(new Int32Array(list)));
    const left = kernel.wasm.splitTuples(
      messages,
      tuples,
      oldTuples,
      rows,
      kernel.put(this.#columnOfCell),
      cells.address,
    );
    const unchanged = left > 0 ? this.#unchangedIn(cells) : new Map();
    return { length: rows, columns: this.#cells.columns(cells), weights, unchanged, places, commitTimesMs };
  }

  #addRow(tuple: number, oldTuple: number, change: Change): void {
    this.#places.push(tuple);
    this.#oldPlaces.push(oldTuple);
    this.#changes.push(change);
  }

  #keepsKey(bytes: Buffer, oldTuple: number, newTuple: number): boolean {
    if (!this.#isKeyCell) return false;
    let [before, after] = [oldTuple + 2, newTuple + 2];
    for (const isKey of this.#isKeyCell) {
      const [beforeEnd, afterEnd] = [endOfValue(bytes, before), endOfValue(bytes, after)];
      if (isKey && bytes[after] !== UNCHANGED && bytes.compare(bytes, before, beforeEnd, after, afterEnd) !== 0)
        return false;
      before = beforeEnd;
      after = afterEnd;
    }
    return true;
  }

  #unchangedIn(cells: Cells): Map<number, Uint8Array> {
    const marks = this.fields.map((_, column) => {
      const spans = this.kernel.intsAt(addressOfColumn(cells, column), 2 * cells.rows);
      return [
        column,
        new Uint8Array(cells.rows).map((_, row) => Number(spans[2 * row + 1] === UNCHANGED_CELL)),
      ] as const;
    });
    return new Map(marks.filter(([, rows]) => rows.includes(1)));
  }
}

function endOfValue(bytes: Buffer, value: number): number {
  return bytes[value] === TEXT ? value + 5 + bytes.readInt32BE(value + 1) : value + 1;
}

function endOfTuple(bytes: Buffer, tuple: number): number {
  let end = tuple + 2;
  for (let left = bytes.readUInt16BE(tuple); left > 0; left--) end = endOfValue(bytes, end);
  return end;
}
