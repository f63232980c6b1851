/** The messages that the server sends, but for rows, which `core/formats/postgres/row-messages.ts` makes. */
import type { Report } from "./errors.ts";
import { type Field, int32, letter, listOf, message, uint16 } from "./fields.ts";
import { rememberingLast } from "./remembering.ts";

export interface ColumnDescription {
  readonly name: string;
  readonly oid: number;
  /** The width of the type's values, or -1 if it varies. */
  readonly bytes: number;
  readonly modifier: number;
}

/** Idle, in a transaction, or in one that has failed. */
export type TransactionStatus = "I" | "T" | "E";

export const AUTHENTICATED = message("R", [int32(0)]);
export const PASSWORD_WANTED = message("R", [int32(3)]);
export const PARSE_COMPLETE = message("1");
export const BIND_COMPLETE = message("2");
export const CLOSE_COMPLETE = message("3");
export const NO_DATA = message("n");
export const PORTAL_SUSPENDED = message("s");
export const EMPTY_QUERY = message("I");
export const COPY_DONE = message("c");

export const READY: Readonly<Record<TransactionStatus, Buffer>> = {
  I: message("Z", [letter("I")]),
  T: message("Z", [letter("T")]),
  E: message("Z", [letter("E")]),
};

export function versionOffer(minorVersion: number, unknownOptions: readonly string[]): Buffer {
  return message("v", [int32((3 << 16) | minorVersion), int32(unknownOptions.length), ...unknownOptions]);
}

export function cancelKey(processId: number, secret: number): Buffer {
  return message("K", [int32(processId), int32(secret)]);
}

export function parameterStatus(name: string, value: string): Buffer {
  return message("S", [name, value]);
}

export function parameterDescription(oids: readonly number[]): Buffer {
  return message("t", listOf(oids, int32));
}

const descriptions = new WeakMap<readonly ColumnDescription[], (areBinary: readonly boolean[]) => Buffer>();

/** No column is said to come from a table, or JDBC would ask the catalog about each. */
export function rowDescription(columns: readonly ColumnDescription[], areBinary: readonly boolean[] = []): Buffer {
  return descriptions.getOrInsertComputed(columns, () => rememberingLast((formats) => describeRow(columns, formats)))(
    areBinary,
  );
}

function describeRow(columns: readonly ColumnDescription[], areBinary: readonly boolean[]): Buffer {
  const fieldsOf = ({ name, oid, bytes, modifier }: ColumnDescription, index: number): Field[] => [
    name,
    ...[int32(0), uint16(0), int32(oid), uint16(bytes), int32(modifier), uint16(Number(areBinary[index] ?? false))],
  ];
  return message("T", [uint16(columns.length), ...columns.flatMap(fieldsOf)]);
}

export const commandComplete = rememberingLast((tag: string) => message("C", [tag]));

export function copyStart(direction: "in" | "out", isBinary: boolean, columnCount: number): Buffer {
  const formats = new Array<number>(columnCount).fill(Number(isBinary));
  return message(direction === "in" ? "G" : "H", [Uint8Array.of(Number(isBinary)), ...listOf(formats, uint16)]);
}

export function copyData(...parts: Uint8Array[]): Buffer {
  return message("d", parts);
}

export function reportMessage({ severity, sqlState, message: text, detail, position, routine }: Report): Buffer {
  const fields = Object.entries({ S: severity, V: severity, C: sqlState, M: text, D: detail, P: position, R: routine });
  const given = fields.flatMap(([code, value]) => (value === undefined ? [] : `${code}${value}`));
  return message(severity === "FATAL" || severity === "ERROR" ? "E" : "N", [...given, ""]);
}
