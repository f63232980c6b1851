/**
 * A state table's rows as the bytes of a sorted run, and back. Part of the format on disk:
 *
 *   key:    the group | the order | the rest of the key | if zeros are signed, whether each float of the key is -0.0
 *   value:  the other columns, and the floats of the key once more, all floats as their bits
 */
import type { Batch, Column } from "../../batch/batch.ts";
import { physicalOf } from "../../types/physical.ts";
import { ascending, type SortKey } from "../../types/sort-key.ts";
import { BIGINT, INT, isFloating, type SqlType, TINYINT } from "../../types/sql-type.ts";
import type { Address, Kernel } from "../kernel.ts";
import type { Keys } from "../slots.ts";
import { putKeysOfBytes } from "../sort.ts";
import type { TableLayout } from "../stored-state.ts";

interface Field extends SortKey {
  readonly form: "value" | "bits" | "zero's sign";
}

/** The order of the rows in a run: by the group, the order within it, and the rest of the key. */
export function keyOrderOf({ group, order, key }: TableLayout): SortKey[] {
  return [...ascending(group ?? []), ...order, ...ascending(key)].filter(
    ({ column }, at, all) => all.findIndex((other) => other.column === column) === at,
  );
}

export class RowCodec {
  readonly #group: readonly Field[];
  readonly #restOfKey: readonly Field[];
  readonly #value: readonly Field[];

  constructor(private readonly layout: TableLayout) {
    const { types, key, signedZeros } = layout;
    const group = layout.group ?? [];
    const fields = (form: Field["form"], keys: readonly SortKey[]): Field[] => keys.map((one) => ({ ...one, form }));
    const rest = keyOrderOf(layout).filter(({ column }) => !group.includes(column));
    const floats = key.filter((column) => isFloating(types[column]));
    const others = [...types.keys()].filter((column) => !key.includes(column));
    this.#group = fields("value", ascending(group));
    this.#restOfKey = [...fields("value", rest), ...fields("zero's sign", ascending(signedZeros ? floats : []))];
    this.#value = fields("bits", ascending([...others, ...floats]));
  }

  /** It differs between two layouts whose rows would be different bytes. */
  get signature(): number {
    const spelled = [this.#group, this.#restOfKey, this.#value].map((fields) =>
      fields.map(({ column, descending, nullsFirst, form }) => [column, descending, nullsFirst, form]),
    );
    return Bun.hash.crc32(JSON.stringify([this.layout.types.map(physicalOf), spelled]));
  }

  /** Three columns of bytes: the group, the rest of the key, and the value. */
  putRows(kernel: Kernel, { columns, length }: Batch): [Address, Address, Address] {
    const put = (fields: readonly Field[]): Address => putFields(kernel, fields, (column) => columns[column], length);
    return [put(this.#group), put(this.#restOfKey), put(this.#value)];
  }

  putKeys(kernel: Kernel, { columns, length }: Keys): Address {
    const columnOf = (column: number): Column => columns[this.layout.key.indexOf(column)];
    return putFields(kernel, [...this.#group, ...this.#restOfKey], columnOf, length);
  }

  putGroups(kernel: Kernel, { columns, length }: Keys): Address {
    return putKeysOfBytes(kernel, columns, this.#group, length);
  }

  /** Of a field that comes twice the later counts, so a float is taken from its bits. */
  getRows(kernel: Kernel, list: Address, length: number): Batch {
    const columns: Column[] = [];
    for (const { column, descending, form } of [...this.#group, ...this.#restOfKey, ...this.#value]) {
      const type = form === "zero's sign" ? TINYINT : this.layout.types[column];
      columns[column] = kernel.getColumn(kernel.wasm.takeRunColumn(list, physicalOf(type), descending), type, length);
    }
    return { length, columns, weights: null };
  }
}

function putFields(kernel: Kernel, fields: readonly Field[], columnOf: (at: number) => Column, rows: number): Address {
  const columns = fields.map(({ column, form }) => inForm(columnOf(column), form));
  return putKeysOfBytes(kernel, columns, fields, rows);
}

function inForm(column: Column, form: Field["form"]): Column {
  if (form === "value" || !isFloating(column.type)) return column;
  if (form === "bits") return { ...column, type: integerAsWideAs(column.type) };
  const { values, length } = column;
  const Floats = column.type.kind === "FLOAT" ? Float32Array : Float64Array;
  const numbers = new Floats(values.buffer as ArrayBuffer, values.byteOffset, length);
  return { ...column, type: TINYINT, values: Uint8Array.from(numbers, (number) => Number(Object.is(number, -0))) };
}

function integerAsWideAs(float: SqlType): SqlType {
  return float.kind === "FLOAT" ? INT : BIGINT;
}
