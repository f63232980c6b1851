/** The `.proto` file that stands for a table, with the types and notes that Confluent Cloud gives it. */
import { itemTypes } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import {
  type Field,
  isTimestamp,
  notNull,
  quoteName,
  type SqlType,
  type TypeKind,
  typeName,
} from "../../types/sql-type.ts";
import type { ProtoMessage } from "./schema.ts";
import { SCALAR_MESSAGES, type ScalarMessage } from "./well-known.ts";

type Notes = Readonly<Record<string, string | number>>;

/** A field's type, with what must be declared beside it. */
interface Declared {
  readonly type: string;
  readonly notes?: Notes;
  readonly nested?: readonly string[];
}

const SCALARS: Partial<Record<TypeKind, Declared>> = {
  BOOLEAN: { type: "bool" },
  TINYINT: { type: "int32", notes: { "connect.type": "int8" } },
  SMALLINT: { type: "int32", notes: { "connect.type": "int16" } },
  INT: { type: "int32" },
  BIGINT: { type: "int64" },
  FLOAT: { type: "float" },
  DOUBLE: { type: "double" },
  CHAR: { type: "string" },
  VARCHAR: { type: "string" },
  BINARY: { type: "bytes" },
  VARBINARY: { type: "bytes" },
};
const META_FILE = "confluent/meta.proto";

/**
 * Readers know a field by its number alone. So each keeps the one that it has in `previous`, whose name stays too, a
 * new field gets a number that none has had, and the numbers of those that went are reserved.
 */
export function protoSchemaOf(fields: readonly Field[], previous?: ProtoMessage): string {
  const path = (previous?.name ?? "Record").split(".");
  const imports = new Set<string>();
  const message = messageLines(path.pop() as string, fields, previous, imports);
  const heading = [
    'syntax = "proto3";',
    ...(path.length > 0 ? [`package ${path.join(".")};`] : []),
    ...[...imports].sort().map((file) => `import "${file}";`),
  ];
  return `${[...heading, "", ...message].join("\n")}\n`;
}

function messageLines(
  name: string,
  fields: readonly Field[],
  previous: ProtoMessage | undefined,
  imports: Set<string>,
): string[] {
  let lastNumber = previous?.lastNumber ?? 0;
  const used = new Set<number>();
  const nested: string[] = [];
  const lines = fields.map((field) => {
    if (!/^[A-Za-z_]\w*$/.test(field.name)) {
      throw new UserError(`Protobuf cannot name a field ${quoteName(field.name)}. Use letters, digits and '_' alone.`);
    }
    const old = previous?.fields.find((one) => one.name === field.name);
    const number = old?.number ?? ++lastNumber;
    used.add(number);
    const declared = fieldType(field, old?.type.kind === "message" ? old.type : undefined, imports);
    nested.push(...(declared.nested ?? []));
    return `${declared.type} ${field.name} = ${number}${metaOf(declared.notes ?? {}, imports)};`;
  });
  const gone = Array.from({ length: lastNumber }, (_, index) => index + 1).filter((number) => !used.has(number));
  const body = [...(gone.length > 0 ? [`reserved ${gone.join(", ")};`] : []), ...lines, ...nested];
  return [`message ${name} {`, ...body.map((line) => `  ${line}`), "}"];
}

/** With its label. A repeated field cannot be NULL or be repeated itself, so a message wraps what is. */
function fieldType({ name, type }: Field, previous: ProtoMessage | undefined, imports: Set<string>): Declared {
  const messageOf = (suffix: string, fields: readonly Field[], notes?: Notes): Declared => ({
    type: name + suffix,
    nested: messageLines(name + suffix, fields, previous, imports),
    notes,
  });
  const wrapper = (suffix: string, held: SqlType): Declared =>
    messageOf(suffix, [{ name: "value", type: held }], { "flink.wrapped": "true" });
  const single = (own: SqlType): Declared =>
    own.kind === "ROW" ? messageOf("_Row", own.fields) : scalarType(own, imports);
  const labelled = (label: string, declared: Declared): Declared => ({
    ...declared,
    type: `${label} ${declared.type}`,
  });
  if (!isList(type)) {
    const declared = single(type);
    if (type.nullable) return labelled("optional", declared);
    // A message can always be absent.
    return type.kind in SCALARS ? declared : { ...declared, notes: { ...declared.notes, "flink.notNull": "true" } };
  }
  if (type.nullable) return labelled("optional", wrapper("RepeatedWrapper", notNull(type)));
  const [first, second] = itemTypes(type);
  if (type.kind === "ARRAY") {
    return labelled("repeated", first.nullable || isList(first) ? wrapper("ElementWrapper", first) : single(first));
  }
  const entry = [
    { name: "key", type: first },
    { name: "value", type: second },
  ];
  return labelled("repeated", messageOf("Entry", entry, type.kind === "MULTISET" ? { "flink.type": "multiset" } : {}));
}

function isList({ kind }: SqlType): boolean {
  return kind === "ARRAY" || kind === "MAP" || kind === "MULTISET";
}

function scalarType(type: SqlType, imports: Set<string>): Declared {
  const wellKnown = (kind: ScalarMessage, notes?: Notes): Declared => {
    imports.add(SCALAR_MESSAGES[kind].file);
    return { type: `.${SCALAR_MESSAGES[kind].name}`, notes };
  };
  if (type.kind === "DATE") return wellKnown("date");
  if (type.kind === "TIME") return wellKnown("time", { "flink.precision": type.precision });
  if (type.kind === "DECIMAL") return wellKnown("decimal", { precision: type.precision, scale: type.scale });
  if (isTimestamp(type)) {
    const zone: Notes = type.kind === "TIMESTAMP" ? { "flink.type": "timestamp" } : {};
    return wellKnown("timestamp", { ...zone, "flink.precision": type.precision });
  }
  const scalar = SCALARS[type.kind];
  if (scalar) return scalar;
  throw new UserError(`Protobuf cannot hold ${typeName(type)}.`);
}

function metaOf(notes: Notes, imports: Set<string>): string {
  const params = Object.entries(notes).map(([key, value]) => `{key: "${key}", value: "${value}"}`);
  if (params.length === 0) return "";
  imports.add(META_FILE);
  return ` [(confluent.field_meta) = {params: [${params.join(", ")}]}]`;
}
