/** Tells the kernel's decoders what to look for. The numbers are those of `assembly/formats/field.ts`. */

import { physicalOf } from "../types/physical.ts";
import { type Field, rowOf, type SqlType, type TypeKind } from "../types/sql-type.ts";
import { timeZoneOf } from "../types/time-zone.ts";
import type { Address, Kernel } from "./kernel.ts";

const Kind = {
  Integer: 0,
  Decimal: 1,
  Floating: 2,
  Boolean: 3,
  Date: 4,
  Time: 5,
  Timestamp: 6,
  String: 7,
  Array: 8,
  Map: 9,
  Row: 10,
  Other: 11,
  Variant: 12,
} as const;

export const Flag = {
  Required: 1,
  NotNull: 2,
  TakesSpace: 4,
  TakesT: 8,
  TakesLocal: 16,
  TakesOffset: 32,
  DecimalComma: 64,
  TakesEpoch: 128,
  TakesBase64: 256,
  TakesQuoted: 512,
  Unread: 1024,
  Strict: 2048,
  MatchesNames: 4096,
  Key: 8192,
  CountsMillis: 16384,
  OfVariant: 32768,
} as const;

const KINDS: Partial<Record<TypeKind, number>> = {
  TINYINT: Kind.Integer,
  SMALLINT: Kind.Integer,
  INT: Kind.Integer,
  BIGINT: Kind.Integer,
  DECIMAL: Kind.Decimal,
  FLOAT: Kind.Floating,
  DOUBLE: Kind.Floating,
  BOOLEAN: Kind.Boolean,
  DATE: Kind.Date,
  TIME: Kind.Time,
  TIMESTAMP: Kind.Timestamp,
  TIMESTAMP_LTZ: Kind.Timestamp,
  CHAR: Kind.String,
  VARCHAR: Kind.String,
  ARRAY: Kind.Array,
  MAP: Kind.Map,
  ROW: Kind.Row,
  VARIANT: Kind.Variant,
};

export interface KernelField {
  /** As declared, in lower case and in upper case, which are equally long. */
  readonly names: Uint8Array;
  readonly type: SqlType;
  readonly flags: number;
  readonly children: readonly KernelField[];
}

/** Which timestamps the kernel can read, since they need no time zone's rules. */
export function zoneFlags(type: SqlType, timeZone: string): number {
  const isUtc = timeZoneOf(timeZone).fixedOffsetMs === 0;
  return (
    (isUtc || type.kind === "TIMESTAMP" ? Flag.TakesLocal : 0) |
    (isUtc || type.kind === "TIMESTAMP_LTZ" ? Flag.TakesOffset : 0)
  );
}

export function kernelField({ name, type }: Field, flagsOf: (type: SqlType) => number = () => 0): KernelField {
  return {
    names: Buffer.from(name + lowerCase(name) + upperCase(name)),
    type,
    flags: flagsOf(type) | (type.nullable ? 0 : Flag.Required | Flag.NotNull),
    children: childrenOf(type).map((child) => ({
      ...kernelField(child, flagsOf),
      ...(child.type.kind === "NULL" && { flags: Flag.Unread }),
    })),
  };
}

function childrenOf(type: SqlType): readonly Field[] {
  if (type.kind === "ROW") return type.fields;
  const parts = type.kind === "ARRAY" ? [type.element] : type.kind === "MAP" ? [type.key, type.value] : [];
  return parts.map((part) => ({ name: "", type: part }));
}

/** What the kernel must know of a record besides the columns that are read, to tell whose each name is. */
export interface KernelRecord {
  readonly flags: number;
  readonly unread: readonly KernelField[];
}

/** Writes a ROW of these fields into the arena. */
export function defineRow(kernel: Kernel, columns: readonly KernelField[], record?: KernelRecord): Address {
  const { flags = 0, unread = [] } = record ?? {};
  const row = defineFields(kernel, [
    { names: new Uint8Array(), type: rowOf([]), flags, children: [...columns, ...unread] },
  ]);
  kernel.wasm.keepChildren(row, columns.length);
  return row;
}

function defineFields(kernel: Kernel, fields: readonly KernelField[]): Address {
  const address = kernel.wasm.newFields(fields.length);
  for (const [index, { names, type, flags, children }] of fields.entries()) {
    kernel.wasm.defineField(
      address,
      index,
      KINDS[type.kind] ?? Kind.Other,
      physicalOf(type),
      flags,
      "precision" in type ? type.precision : 0,
      "scale" in type ? type.scale : 0,
      kernel.put(names),
      names.length / 3,
      defineFields(kernel, children),
      children.length,
    );
  }
  return address;
}

/** A letter whose other case has another length in UTF-8 stays, so that the kernel can compare names in place. */
export function lowerCase(name: string): string {
  return name.replace(/\p{Lu}/gu, (letter) => ofSameLength(letter.toLowerCase(), letter));
}

function upperCase(name: string): string {
  return name.replace(/\p{Ll}/gu, (letter) => {
    const upper = ofSameLength(letter.toUpperCase(), letter);
    return lowerCase(upper) === letter ? upper : letter;
  });
}

function ofSameLength(changed: string, letter: string): string {
  return Buffer.byteLength(changed) === Buffer.byteLength(letter) ? changed : letter;
}
