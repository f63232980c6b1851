/** Iceberg's types as SQL's, and back. */
import { UserError } from "../../../../core/errors.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../../../core/types/physical.ts";
import type { SqlType } from "../../../../core/types/sql-type.ts";
import * as sql from "../../../../core/types/sql-type.ts";
import type { FieldJson, TypeJson } from "./json.ts";

/** A primitive type, with the SQL type that it is read as. `kind` leaves out its parameters. */
export interface Primitive {
  readonly kind: string;
  readonly type: SqlType;
}

export const UUID_BYTES = 16;

const PLAIN_TYPES: Readonly<Record<string, SqlType>> = {
  boolean: sql.BOOLEAN,
  int: sql.INT,
  long: sql.BIGINT,
  float: sql.FLOAT,
  double: sql.DOUBLE,
  date: sql.DATE,
  time: sql.time(3),
  timestamp: sql.timestamp(6),
  timestamptz: sql.timestampLtz(6),
  timestamp_ns: sql.timestamp(9),
  timestamptz_ns: sql.timestampLtz(9),
  string: sql.STRING,
  uuid: { kind: "BINARY", length: UUID_BYTES, nullable: true },
  binary: sql.BYTES,
  geometry: sql.BYTES,
  geography: sql.BYTES,
  unknown: sql.STRING,
};

/** Undefined for a nested type, and for one that mtbin lacks. */
export function primitiveOf(json: TypeJson): Primitive | undefined {
  if (typeof json !== "string") return undefined;
  const [kind] = json.split(/[([]/);
  const [first, second] = (json.match(/\d+/g) ?? []).map(Number);
  if (kind === "decimal") return { kind, type: sql.decimal(first, second) };
  if (kind === "fixed") return { kind, type: { kind: "BINARY", length: first, nullable: true } };
  return Object.hasOwn(PLAIN_TYPES, kind) ? { kind, type: PLAIN_TYPES[kind] } : undefined;
}

/** The parts of a nested type, as fields. */
export function partsOf(json: TypeJson): readonly FieldJson[] {
  if (typeof json === "string") return [];
  if (json.type === "struct") return json.fields;
  if (json.type === "list") {
    return [{ id: json["element-id"], name: "element", type: json.element, required: json["element-required"] }];
  }
  return [
    { id: json["key-id"], name: "key", type: json.key, required: true },
    { id: json["value-id"], name: "value", type: json.value, required: json["value-required"] },
  ];
}

/** The name of the primitive type that holds every value of a flat SQL type. `column` is for the error. */
export function primitiveFor(type: SqlType, column: string): string {
  switch (type.kind) {
    case "BOOLEAN":
    case "FLOAT":
    case "DOUBLE":
    case "DATE":
    case "TIME":
      return type.kind.toLowerCase();
    case "TINYINT":
    case "SMALLINT":
    case "INT":
      return "int";
    case "BIGINT":
      return "long";
    case "DECIMAL":
      return `decimal(${type.precision}, ${type.scale})`;
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return `timestamp${type.kind === "TIMESTAMP" ? "" : "tz"}${type.precision > SHORT_TIMESTAMP_PRECISION ? "_ns" : ""}`;
    case "CHAR":
    case "VARCHAR":
      return "string";
    case "BINARY":
    case "VARBINARY":
      return "binary";
    default:
      throw new UserError(`Iceberg has no type for the ${sql.bareTypeName(type)} in the column '${column}'. CAST it.`);
  }
}

/** Whether a column of one primitive type may become the other, and keep its id. */
export function canPromote(from: string, to: string): boolean {
  const [a, b] = [from, to].map((name) => primitiveOf(name)?.type);
  if (a?.kind === "DECIMAL" && b?.kind === "DECIMAL") return a.scale === b.scale && a.precision <= b.precision;
  return from === to || ["int long", "float double"].includes(`${from} ${to}`);
}
