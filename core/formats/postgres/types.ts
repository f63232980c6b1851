/** Which of Postgres's types each of ours is sent as. `source-types.ts` goes the other way. */
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { isJsonShaped, MAX_LENGTH, type SqlType } from "../../types/sql-type.ts";

/** By `typname`, the OIDs of a type and of its arrays. They are the same in every server. */
const OIDS = {
  bool: [16, 1000],
  bytea: [17, 1001],
  name: [19, 1003],
  int8: [20, 1016],
  int2: [21, 1005],
  int4: [23, 1007],
  text: [25, 1009],
  oid: [26, 1028],
  json: [114, 199],
  float4: [700, 1021],
  float8: [701, 1022],
  bpchar: [1042, 1014],
  varchar: [1043, 1015],
  date: [1082, 1182],
  time: [1083, 1183],
  timestamp: [1114, 1115],
  timestamptz: [1184, 1185],
  interval: [1186, 1187],
  numeric: [1700, 1231],
  uuid: [2950, 2951],
  jsonb: [3802, 3807],
} as const;

export type TypeName = keyof typeof OIDS;

export interface BuiltInType {
  readonly name: TypeName;
  /** What SQL writes in parentheses after the name. */
  readonly parameters?: readonly number[];
  readonly isArray?: boolean;
}

/** A modifier counts the header of a value of varying length too. */
export const HEADER_BYTES = 4;
/** The greatest length that Postgres lets a column declare. */
const MOST_CHARACTERS = 10 * 1024 * 1024;

const BY_OID = new Map<number, BuiltInType>(
  (Object.keys(OIDS) as TypeName[]).flatMap((name) => OIDS[name].map((oid, at) => [oid, { name, isArray: at > 0 }])),
);

const WIDTHS: Readonly<Partial<Record<TypeName, number>>> = {
  ...{ bool: 1, int2: 2, int4: 4, int8: 8, oid: 4, float4: 4, float8: 8 },
  ...{ date: 4, time: 8, timestamp: 8, timestamptz: 8, interval: 16, uuid: 16 },
};

/** The bytes of each value's binary form, unless they vary. */
export function widthOfType({ name, isArray }: BuiltInType): number | undefined {
  return isArray ? undefined : WIDTHS[name];
}

export function typeOfOid(oid: number): BuiltInType | undefined {
  return BY_OID.get(oid);
}

export function oidOf({ name, isArray }: BuiltInType): number {
  return OIDS[name][isArray ? 1 : 0];
}

/** Postgres's arrays are rectangular, so an array of collections is JSON, as a MAP or a ROW is. */
export function postgresTypeOf(type: SqlType): BuiltInType {
  switch (type.kind) {
    case "BOOLEAN":
      return { name: "bool" };
    case "TINYINT":
    case "SMALLINT":
      return { name: "int2" };
    case "INT":
      return { name: "int4" };
    case "BIGINT":
      return { name: "int8" };
    case "FLOAT":
      return { name: "float4" };
    case "DOUBLE":
      return { name: "float8" };
    case "DECIMAL":
      return { name: "numeric", parameters: [type.precision, type.scale] };
    case "CHAR":
    case "VARCHAR":
      if (type.length === MAX_LENGTH || type.length === 0 || type.length > MOST_CHARACTERS) return { name: "text" };
      return { name: type.kind === "CHAR" ? "bpchar" : "varchar", parameters: [type.length] };
    case "BINARY":
    case "VARBINARY":
      return { name: "bytea" };
    case "DATE":
      return { name: "date" };
    case "TIME":
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const name = type.kind === "TIME" ? "time" : type.kind === "TIMESTAMP" ? "timestamp" : "timestamptz";
      return type.precision < SHORT_TIMESTAMP_PRECISION ? { name, parameters: [type.precision] } : { name };
    }
    case "INTERVAL_YEAR_MONTH":
    case "INTERVAL_DAY_TIME":
      return { name: "interval" };
    case "NULL":
      return { name: "text" };
    case "ARRAY":
      return isJsonShaped(type.element) ? { name: "json" } : { ...postgresTypeOf(type.element), isArray: true };
    default:
      return { name: "json" };
  }
}

/** As CREATE TABLE takes it, such as `numeric(10,2)[]`. */
export function postgresTypeName(type: SqlType): string {
  const { name, parameters, isArray } = postgresTypeOf(type);
  return `${name}${parameters ? `(${parameters})` : ""}${isArray ? "[]" : ""}`;
}

/** Its `typmod`. */
export function modifierOf({ name, parameters }: BuiltInType): number {
  if (!parameters) return -1;
  const [first, scale] = parameters;
  if (name === "numeric") return ((first << 16) | scale) + HEADER_BYTES;
  return name === "bpchar" || name === "varchar" ? first + HEADER_BYTES : first;
}
