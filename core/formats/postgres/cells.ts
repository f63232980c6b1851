/** From cells of Postgres's text, which the kernel has found, to typed columns. */
import { isUtf8 } from "node:buffer";
import type { Column } from "../../batch/batch.ts";
import { concatColumns } from "../../batch/reshape.ts";
import { buildColumn } from "../../batch/values.ts";
import { defineRow, type KernelField, kernelField } from "../../kernel/fields.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { type Field, isJsonShaped, quoteName } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import { DecodeError } from "../format/decoder.ts";
import { BadValue, textFlags } from "../text/options.ts";
import { invalidValue } from "../text/values.ts";
import { mostDigitsOf, POSTGRES_TEXT, postgresReader, type ReadRules } from "./values.ts";

/** As in `assembly/formats/postgres.ts`, which draws their layout. */
export const CELL_BYTES = 8;
export const UNCHANGED_CELL = -2;

/** Some rows' cells in the kernel's arena. */
export interface Cells {
  readonly address: Address;
  readonly rows: number;
  /** Each column has room for so many. */
  readonly capacity: number;
}

/** It takes any cell that has no value for NULL, whatever its field says. */
export class CellReader {
  readonly #kernelFields: readonly KernelField[];
  readonly #readers: readonly ((text: string) => Value)[];

  constructor(
    private readonly kernel: Kernel,
    private readonly fields: readonly Field[],
    semantics: ReadRules,
  ) {
    this.#kernelFields = fields.map((field) =>
      kernelField(field, (type) =>
        textFlags(
          type,
          { ...POSTGRES_TEXT, isStrict: mostDigitsOf(type, semantics) !== undefined },
          semantics.timeZone,
        ),
      ),
    );
    this.#readers = fields.map(({ name, type }) => postgresReader(type, semantics, semantics.substituteFor?.(name)));
  }

  /** For use inside a call of the kernel. It throws a DecodeError whose offset is the number of the row. */
  columns(cells: Cells): Column[] {
    const { kernel } = this;
    const { rows } = cells;
    const root = defineRow(kernel, this.#kernelFields);
    const declinedList = kernel.wasm.scratch((rows + 1) * 4);
    return this.fields.map(({ type }, index) => {
      const address = addressOfColumn(cells, index);
      if (isJsonShaped(type) && type.kind !== "ARRAY")
        return buildColumn(type, rows, (row) => this.#read(index, address, row));
      const descriptor = kernel.wasm.readPostgresColumn(root, index, address, rows, declinedList);
      const column = kernel.getColumn(descriptor, type, rows);
      const declined = kernel.intsAt(declinedList + 4, kernel.intsAt(declinedList, 1)[0]).slice();
      if (declined.length === 0) return column;
      const others = buildColumn(type, declined.length, (place) => this.#read(index, address, declined[place]));
      const order = new Int32Array(rows).map((_, row) => row);
      for (const [place, row] of declined.entries()) order[row] = rows + place;
      return gatherColumns(kernel, [concatColumns([column, others])], order)[0];
    });
  }

  #read(index: number, cells: Address, row: number): Value {
    const [start, length] = this.kernel.intsAt(cells + row * CELL_BYTES, 2);
    if (length < 0) return null;
    const field = this.fields[index];
    const bytes = Buffer.from(this.kernel.wasm.memory.buffer, start >>> 0, length);
    if (!isUtf8(bytes)) throw new DecodeError(`a value for the column ${quoteName(field.name)} is not UTF-8.`, row);
    const text = bytes.toString();
    try {
      return this.#readers[index](text);
    } catch (error) {
      throw error instanceof BadValue ? invalidValue(field, { text, offset: row }, error.message) : error;
    }
  }
}

export function addressOfColumn({ address, capacity }: Cells, column: number): Address {
  return address + column * capacity * CELL_BYTES;
}

/** The error for a row that has NULL where its field does not allow it. */
export function missingValue({ name }: Field, row: number): DecodeError {
  return new DecodeError(`the column ${quoteName(name)} is NOT NULL, but has no value here.`, row);
}
