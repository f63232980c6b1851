/** Avro schemas: those of writers, which avsc checks and resolves, and the one that stands for a table. */
import type { Type, types } from "avsc";
import { messageOf, UserError } from "../../errors.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import { type Field, INT, isString, quoteName, type SqlType, typeName } from "../../types/sql-type.ts";

/** What a schema says of a type beyond its encoding, by a logical type or by Kafka Connect's name for it. */
export interface Meaning {
  /** Without its unit. Debezium's and Connect's names for dates and times have been given as Avro's. */
  readonly logicalType: string | undefined;
  /** Of a time or a timestamp. Milliseconds, unless the schema names another. */
  readonly nanosPerUnit: bigint;
  /** Set for a decimal. */
  readonly scale: number;
  readonly precision?: number;
}

export type AvroType =
  | { readonly kind: "null" | "boolean" | "float" | "double" | "string" }
  | { readonly kind: "int" | "long" | "bytes"; readonly meaning: Meaning }
  | { readonly kind: "fixed"; readonly size: number; readonly meaning: Meaning }
  | { readonly kind: "enum"; readonly symbols: readonly string[] }
  | { readonly kind: "array" | "map"; readonly item: AvroType }
  | { readonly kind: "union"; readonly branches: readonly AvroType[] }
  | { readonly kind: "record"; readonly fields: readonly { readonly name: string; readonly type: AvroType }[] };

interface Annotations {
  readonly type?: unknown;
  readonly logicalType?: string;
  readonly "connect.name"?: string;
  readonly scale?: number;
  readonly precision?: number;
}

const ROOT_NAME = "org.apache.flink.avro.generated.record";
const LOGICAL_TYPE = /^(date|time|(?:local-)?timestamp|(?:big-)?decimal|uuid|duration)(?:-(?:millis|micros|nanos))?$/;
const CONNECT_TIME = /\.(?:Micro|Nano|)(Date|Time|Timestamp)$/;
const ANNOTATED = ["int", "long", "bytes", "fixed"];

/** The last of these schemas, which may refer to the ones before it. */
export function parseAvroSchema(texts: readonly string[]): AvroType {
  // It takes a while to load, and most tables never need it.
  const avsc = require("avsc") as typeof import("avsc");
  const annotations = new Map<Type, Annotations>();
  const registry = {};
  const typeHook = (schema: unknown, options: object): Type | undefined => {
    if (!ANNOTATED.includes((schema as Annotations).type as string)) return undefined;
    const type = avsc.Type.forSchema(schema as Type, { ...options, typeHook: undefined });
    annotations.set(type, schema as Annotations);
    return type;
  };
  try {
    const parsed = texts.map((text) =>
      avsc.Type.forSchema(withoutDefaults(text), { registry, typeHook, wrapUnions: true }),
    );
    return plainType(parsed[parsed.length - 1], annotations, new Map());
  } catch (error) {
    throw new UserError(`The Avro schema is not valid: ${messageOf(error)}.`);
  }
}

/** A key is often a bare value. Its bytes are those of a record that holds nothing else, here under this name. */
export function asRecord(type: AvroType, name: string): AvroType {
  const branches = type.kind === "union" ? type.branches : [type];
  return branches.some(({ kind }) => kind === "record") ? type : { kind: "record", fields: [{ name, type }] };
}

/** A record that holds itself comes out as a cycle. */
function plainType(type: Type, annotations: ReadonlyMap<Type, Annotations>, records: Map<Type, AvroType>): AvroType {
  const plain = (inner: Type): AvroType => plainType(inner, annotations, records);
  const meaning = meaningOf(annotations.get(type) ?? {});
  switch (type.typeName) {
    case "record":
    case "error": {
      const known = records.get(type);
      if (known) return known;
      const record = { kind: "record" as const, fields: [] as { name: string; type: AvroType }[] };
      records.set(type, record);
      for (const field of (type as types.RecordType).fields)
        record.fields.push({ name: field.name, type: plain(field.type) });
      return record;
    }
    case "union:wrapped":
      return { kind: "union", branches: (type as types.WrappedUnionType).types.map(plain) };
    case "array":
      return { kind: "array", item: plain((type as types.ArrayType).itemsType) };
    case "map":
      return { kind: "map", item: plain((type as types.MapType).valuesType as Type) };
    case "enum":
      return { kind: "enum", symbols: (type as types.EnumType).symbols };
    case "fixed":
      return { kind: "fixed", size: (type as types.FixedType).size, meaning };
    default:
      return { kind: type.typeName as "int", meaning };
  }
}

function meaningOf({ logicalType, "connect.name": connectName, scale, precision }: Annotations): Meaning {
  const name = String(logicalType ?? connectName ?? "");
  const known = LOGICAL_TYPE.exec(name)?.[1] ?? CONNECT_TIME.exec(name)?.[1];
  return {
    logicalType: known?.toLowerCase(),
    nanosPerUnit: /micro/i.test(name) ? 1000n : /nano/i.test(name) ? 1n : NANOS_PER_MS,
    scale: Math.trunc(Number(scale)) || 0,
    precision: Math.trunc(Number(precision)) || undefined,
  };
}

/** We never use a writer's defaults, and avsc refuses some that Java writes, such as null for a union's second branch. */
function withoutDefaults(text: string): Type {
  return JSON.parse(text, (key, value) => (key === "default" ? undefined : value));
}

/** As Flink derives it. Unless `hasLocalTimestamps`, a TIMESTAMP is written as an instant in UTC. */
export function avroSchemaOf(fields: readonly Field[], hasLocalTimestamps: boolean): string {
  const recordOf = (members: readonly Field[], name: string): object => ({
    type: "record",
    name,
    fields: members.map((field) => {
      if (!/^[A-Za-z_]\w*$/.test(field.name)) {
        throw new UserError(`Avro cannot name a field ${quoteName(field.name)}. Use letters, digits and '_' alone.`);
      }
      const type = schemaOf(field.type, `${name}_${field.name}`);
      return { name: field.name, type, default: field.type.nullable ? null : undefined };
    }),
  });
  const schemaOf = (type: SqlType, name: string): unknown =>
    type.nullable ? ["null", shapeOf(type, name)] : shapeOf(type, name);
  const shapeOf = (type: SqlType, name: string): unknown => {
    switch (type.kind) {
      case "BOOLEAN":
      case "FLOAT":
      case "DOUBLE":
        return type.kind.toLowerCase();
      case "TINYINT":
      case "SMALLINT":
      case "INT":
        return "int";
      case "BIGINT":
        return "long";
      case "CHAR":
      case "VARCHAR":
        return "string";
      case "BINARY":
      case "VARBINARY":
        return "bytes";
      case "DECIMAL":
        return { type: "bytes", logicalType: "decimal", precision: type.precision, scale: type.scale };
      case "DATE":
        return { type: "int", logicalType: "date" };
      case "TIME":
        return { type: "int", logicalType: "time-millis" };
      case "TIMESTAMP":
      case "TIMESTAMP_LTZ": {
        const unit = type.precision <= 3 ? "millis" : type.precision <= 6 ? "micros" : "nanos";
        const isLocal = type.kind === "TIMESTAMP" && hasLocalTimestamps;
        return { type: "long", logicalType: `${isLocal ? "local-" : ""}timestamp-${unit}` };
      }
      case "ARRAY":
        return { type: "array", items: schemaOf(type.element, name) };
      case "ROW":
        return recordOf(type.fields, name);
      default: {
        const entry = mapValueType(type);
        if (!entry) throw new UserError(`Avro cannot hold ${typeName(type)}.`);
        return { type: "map", values: schemaOf(entry, name) };
      }
    }
  };
  return JSON.stringify(recordOf(fields, ROOT_NAME));
}

/** The type of the values, if Avro can hold this type as a map, whose keys are always strings. */
export function mapValueType(type: SqlType): SqlType | undefined {
  if (type.kind === "MAP" && isString(type.key)) return type.value;
  return type.kind === "MULTISET" && isString(type.element) ? INT : undefined;
}
