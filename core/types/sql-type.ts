/** Flink's SQL types. A type is plain data, so it can be stored in a plan or sent to a worker. */
export type SqlType = TypeShape & { readonly nullable: boolean };

type TypeShape =
  | { readonly kind: "NULL" | "BOOLEAN" | IntegerKind | "FLOAT" | "DOUBLE" | "DATE" | "VARIANT" }
  | { readonly kind: "INTERVAL_YEAR_MONTH" | "INTERVAL_DAY_TIME" }
  | { readonly kind: "CHAR" | "VARCHAR" | "BINARY" | "VARBINARY"; readonly length: number }
  | { readonly kind: "DECIMAL"; readonly precision: number; readonly scale: number }
  | { readonly kind: "TIME" | "TIMESTAMP" | "TIMESTAMP_LTZ"; readonly precision: number }
  | { readonly kind: "ARRAY" | "MULTISET"; readonly element: SqlType }
  | { readonly kind: "MAP"; readonly key: SqlType; readonly value: SqlType }
  // A STRUCTURED type is a ROW that has the name of a class.
  | { readonly kind: "ROW"; readonly fields: readonly Field[]; readonly className?: string };

export type IntegerKind = "TINYINT" | "SMALLINT" | "INT" | "BIGINT";
export type TypeKind = SqlType["kind"];
export type TypeOf<K extends TypeKind> = SqlType & { readonly kind: K };

export interface Field {
  readonly name: string;
  readonly type: SqlType;
}

/** The length of STRING and BYTES. */
export const MAX_LENGTH = 2_147_483_647;
export const MAX_DECIMAL_PRECISION = 38;

export const NULL_TYPE: SqlType = { kind: "NULL", nullable: true };
export const BOOLEAN: SqlType = { kind: "BOOLEAN", nullable: true };
export const TINYINT: SqlType = { kind: "TINYINT", nullable: true };
export const SMALLINT: SqlType = { kind: "SMALLINT", nullable: true };
export const INT: SqlType = { kind: "INT", nullable: true };
export const BIGINT: SqlType = { kind: "BIGINT", nullable: true };
export const FLOAT: SqlType = { kind: "FLOAT", nullable: true };
export const DOUBLE: SqlType = { kind: "DOUBLE", nullable: true };
export const DATE: SqlType = { kind: "DATE", nullable: true };
export const VARIANT: SqlType = { kind: "VARIANT", nullable: true };
export const STRING: SqlType = { kind: "VARCHAR", length: MAX_LENGTH, nullable: true };
export const BYTES: SqlType = { kind: "VARBINARY", length: MAX_LENGTH, nullable: true };
export const INTERVAL_YEAR_MONTH: SqlType = { kind: "INTERVAL_YEAR_MONTH", nullable: true };
export const INTERVAL_DAY_TIME: SqlType = { kind: "INTERVAL_DAY_TIME", nullable: true };

export const char = (length: number): SqlType => ({ kind: "CHAR", length, nullable: true });
export const varchar = (length: number): SqlType => ({ kind: "VARCHAR", length, nullable: true });
/** What stands for Postgres's `numeric` with no precision, as in Flink. */
export const ANY_NUMERIC: SqlType = { kind: "DECIMAL", precision: 38, scale: 18, nullable: true };
export const time = (precision: number): SqlType => ({ kind: "TIME", precision, nullable: true });
export const timestamp = (precision: number): SqlType => ({ kind: "TIMESTAMP", precision, nullable: true });
export const timestampLtz = (precision: number): SqlType => ({ kind: "TIMESTAMP_LTZ", precision, nullable: true });
export const arrayOf = (element: SqlType): SqlType => ({ kind: "ARRAY", element, nullable: true });
export const multisetOf = (element: SqlType): SqlType => ({ kind: "MULTISET", element, nullable: true });
export const mapOf = (key: SqlType, value: SqlType): SqlType => ({ kind: "MAP", key, value, nullable: true });
export function rowOf(fields: readonly Field[], className?: string): SqlType {
  return { kind: "ROW", fields, nullable: true, ...(className !== undefined && { className }) };
}
export function decimal(precision: number, scale: number): SqlType {
  return { kind: "DECIMAL", precision, scale, nullable: true };
}

export function withNullable(type: SqlType, nullable: boolean): SqlType {
  return type.nullable === nullable ? type : { ...type, nullable };
}

export const notNull = (type: SqlType): SqlType => withNullable(type, false);

function family<K extends TypeKind>(...kinds: K[]): (type: SqlType) => type is TypeOf<K> {
  return (type): type is TypeOf<K> => (kinds as TypeKind[]).includes(type.kind);
}

export const isInteger = family("TINYINT", "SMALLINT", "INT", "BIGINT");
export const isFloating = family("FLOAT", "DOUBLE");
export const isNumeric = family("TINYINT", "SMALLINT", "INT", "BIGINT", "FLOAT", "DOUBLE", "DECIMAL");
export const isString = family("CHAR", "VARCHAR");
/** The types whose values are UTF-8 in a column, and strings in TypeScript. */
export const isText = family("CHAR", "VARCHAR", "VARIANT");
export const isBinary = family("BINARY", "VARBINARY");
export const isTimestamp = family("TIMESTAMP", "TIMESTAMP_LTZ");
export const isInterval = family("INTERVAL_YEAR_MONTH", "INTERVAL_DAY_TIME");
export const isNested = family("ARRAY", "MULTISET", "MAP", "ROW");
/** The types whose values are spelled as JSON for a client or a database that has no such type. */
export const isJsonShaped = family("ARRAY", "MULTISET", "MAP", "ROW", "VARIANT");

export function quoteName(name: string): string {
  return `\`${name.replaceAll("`", "``")}\``;
}

/** Flink's summary form, such as `DECIMAL(10, 2) NOT NULL`. */
export function typeName(type: SqlType): string {
  return bareTypeName(type) + (type.nullable ? "" : " NOT NULL");
}

/** Whether two types are the same but for their own nullability. */
export function sameType(a: SqlType, b: SqlType): boolean {
  return a.kind === b.kind && bareTypeName(a) === bareTypeName(b);
}

/** The name without the type's own NOT NULL, as messages give it. */
export function bareTypeName(type: SqlType): string {
  switch (type.kind) {
    case "VARCHAR":
      return type.length === MAX_LENGTH ? "STRING" : `VARCHAR(${type.length})`;
    case "VARBINARY":
      return type.length === MAX_LENGTH ? "BYTES" : `VARBINARY(${type.length})`;
    case "CHAR":
    case "BINARY":
      return `${type.kind}(${type.length})`;
    case "DECIMAL":
      return `DECIMAL(${type.precision}, ${type.scale})`;
    case "TIME":
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ":
      return `${type.kind}(${type.precision})`;
    case "INTERVAL_YEAR_MONTH":
      return "INTERVAL MONTH";
    case "INTERVAL_DAY_TIME":
      return "INTERVAL SECOND(3)";
    case "ARRAY":
    case "MULTISET":
      return `${type.kind}<${typeName(type.element)}>`;
    case "MAP":
      return `MAP<${typeName(type.key)}, ${typeName(type.value)}>`;
    case "ROW": {
      const fields = type.fields.map((field) => `${quoteName(field.name)} ${typeName(field.type)}`);
      if (type.className === undefined) return `ROW<${fields.join(", ")}>`;
      return `STRUCTURED<${[`'${type.className.replaceAll("'", "''")}'`, ...fields].join(", ")}>`;
    }
    default:
      return type.kind;
  }
}
