/** MySQL's tables and types as ours, and ours as MySQL's. */

import { UserError } from "../../../../core/errors.ts";
import * as types from "../../../../core/types/sql-type.ts";
import type { Connection, TextRow } from "../../database/connection.ts";
import { mysqlText } from "../../database/quoting.ts";
import { type Family, OWN_MARK, type RemoteColumn, type RemoteTable } from "../table/remote-table.ts";
import type { NamePart } from "../table/settings.ts";

const { BIGINT, BOOLEAN, BYTES, DATE, DOUBLE, FLOAT, INT, SMALLINT, STRING, TINYINT } = types;

/** Signed, and then unsigned. */
const INTEGERS: Readonly<Record<string, readonly [types.SqlType, types.SqlType]>> = {
  tinyint: [TINYINT, SMALLINT],
  smallint: [SMALLINT, INT],
  mediumint: [INT, INT],
  int: [INT, BIGINT],
  bigint: [BIGINT, types.decimal(20, 0)],
  year: [SMALLINT, SMALLINT],
};

const FINEST_FRACTION = 6;
/** All the text and bytes of an index must fit 3,072 bytes, at four for a character. */
const KEY_CHARACTERS = 750;
/** Those of a row must fit 64 KB, unless they are in TEXT and BLOB columns. */
const INLINE_CHARACTERS = 255;

export async function describeTable(connection: Connection, nameParts: readonly NamePart[]): Promise<RemoteTable> {
  const [name, schema = connection.address.database] = nameParts.map(({ text }) => text).toReversed();
  const own = `WHERE table_schema = ${mysqlText(schema)} AND table_name = ${mysqlText(name)}`;
  const [[comment, transactions, rows, bytes] = []] = await connection.rows(
    `SELECT table_comment, transactions, table_rows, data_length
     FROM information_schema.tables LEFT JOIN information_schema.engines USING (engine) ${own}`,
  );
  const columns = await connection.rows(
    `SELECT column_name, data_type, column_type, is_nullable, collation_name,
            COALESCE(numeric_precision, character_maximum_length), COALESCE(numeric_scale, datetime_precision)
     FROM information_schema.columns ${own} ORDER BY ordinal_position`,
  );
  const parts = await connection.rows(
    `SELECT index_name, column_name FROM information_schema.statistics ${own} AND non_unique = 0 ORDER BY seq_in_index`,
  );
  const indexes = Map.groupBy(parts, ([index]) => index);
  const namesOf = (index: readonly TextRow[] = []): string[] => index.map(([, column]) => column ?? "");
  return {
    schema,
    name,
    columns: columns.map(columnOf),
    primaryKey: namesOf(indexes.get("PRIMARY")),
    uniqueKeys: Array.from(indexes.values(), (index) => namesOf(index)),
    isOwn: comment === OWN_MARK,
    hasTransactions: transactions !== "NO",
    rows: Number(rows ?? 0),
    bytes: Number(bytes ?? 0),
  };
}

function columnOf([name, dataType, fullType, isNullable, collation, size, scale]: TextRow): RemoteColumn {
  const [typeName, fraction] = [String(dataType), scale === null ? undefined : Number(scale)];
  const [family, type] = typeOf(typeName, String(fullType), Number(size), fraction ?? 0, collation !== null);
  const column = { name: String(name), type: types.withNullable(type, isNullable === "YES"), typeName, family };
  return {
    ...column,
    fraction: family === "integer" || family === "date" ? 0 : fraction,
    collation: collation ?? undefined,
    ignoresSpelling: collation !== null && !collation.endsWith("_0900_bin"),
  };
}

function typeOf(name: string, fullType: string, size: number, scale: number, isText: boolean): [Family, types.SqlType] {
  if (fullType === "tinyint(1)" || fullType === "bit(1)") return ["integer", BOOLEAN];
  if (Object.hasOwn(INTEGERS, name)) return ["integer", INTEGERS[name][Number(fullType.includes("unsigned"))]];
  switch (name) {
    case "bit":
      return ["integer", INTEGERS.bigint[Number(size === 64)]];
    case "decimal":
      return ["decimal", size > types.MAX_DECIMAL_PRECISION ? STRING : types.decimal(size, scale)];
    case "float":
      return ["float", FLOAT];
    case "double":
      return ["double", DOUBLE];
    case "date":
      return ["date", DATE];
    case "time":
      return ["time", types.time(scale)];
    case "datetime":
      return ["timestamp", types.timestamp(scale)];
    case "timestamp":
      return ["instant", types.timestampLtz(scale)];
    case "char":
    case "varchar":
      return ["text", types.varchar(Math.max(1, size))];
    case "enum":
    case "set":
    case "json":
      return ["other", STRING];
    default:
      return isText ? ["text", STRING] : ["bytes", BYTES];
  }
}

export function columnType({ name, type }: types.Field, key: readonly types.Field[]): string {
  const isVarying = (field: types.Field): boolean => types.isString(field.type) || types.isBinary(field.type);
  const keyLength =
    key.some((field) => field.name === name) && Math.floor(KEY_CHARACTERS / key.filter(isVarying).length);
  switch (type.kind) {
    case "BOOLEAN":
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT":
    case "FLOAT":
    case "DOUBLE":
    case "DECIMAL":
    case "DATE":
      return types.bareTypeName(type);
    case "CHAR":
    case "VARCHAR":
      if (keyLength) return `VARCHAR(${Math.min(type.length, keyLength)})`;
      return type.length > INLINE_CHARACTERS ? "LONGTEXT" : `VARCHAR(${type.length})`;
    case "BINARY":
    case "VARBINARY":
      if (keyLength) return `VARBINARY(${Math.min(type.length, keyLength)})`;
      return type.length > INLINE_CHARACTERS ? "LONGBLOB" : `VARBINARY(${type.length})`;
    case "TIME":
      return "TIME(3)";
    case "TIMESTAMP":
      return `DATETIME(${Math.min(type.precision, FINEST_FRACTION)})`;
    case "TIMESTAMP_LTZ":
      // Under MySQL's old rules, one that does not say NULL takes the time of each update.
      return `TIMESTAMP(${Math.min(type.precision, FINEST_FRACTION)}) ${keyLength === false ? "NULL" : "NOT NULL"}`;
    case "ARRAY":
    case "MAP":
    case "MULTISET":
    case "ROW":
    case "VARIANT":
      return "JSON";
    default:
      throw new UserError(`MySQL has no type for the column '${name}', which is ${types.bareTypeName(type)}. Cast it.`);
  }
}
