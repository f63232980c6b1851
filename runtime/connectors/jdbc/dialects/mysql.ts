/** MySQL takes rows as lists of constants, which is also how its own tools load them. */

import { UserError } from "../../../../core/errors.ts";
import { jsonTextWriter } from "../../../../core/formats/json/encoder.ts";
import { type Envelope, escapingOf, type Part, templateEncoder } from "../../../../core/formats/text/assemble.ts";
import { columnWriter, putWritten, simpleWriter } from "../../../../core/formats/text/value-writer.ts";
import { isBinary, isFloating, isJsonShaped, isNumeric, STRING } from "../../../../core/types/sql-type.ts";
import { mysqlName, mysqlText } from "../../database/quoting.ts";
import { OWN_MARK, type Pair, type RemoteColumn } from "../table/remote-table.ts";
import { type Dialect, LOCK_WAIT_SECONDS, listOf, type StatementMaker } from "./dialect.ts";
import { columnType, describeTable } from "./mysql-catalog.ts";
import { mysqlLines, textOf } from "./mysql-lines.ts";

const STYLE = { separator: " ", hasPlainDecimals: true } as const;
const OVERFLOW = "1690";

const QUOTED = escapingOf({
  quote: "'".charCodeAt(0),
  bareLengths: [0, -1],
  ruleOf(byte) {
    const text = mysqlText(String.fromCharCode(byte)).slice(1, -1);
    return text.length > 1 ? { text } : {};
  },
});

export const mysql: Dialect = {
  name: mysqlName,
  text: mysqlText,
  holdsNul: true,
  describe: describeTable,
  columnType,
  // Under the default collation, 'a', 'A' and 'á' would be one key.
  tableEnding: () => ` ENGINE = InnoDB COLLATE = utf8mb4_0900_bin COMMENT = ${mysqlText(OWN_MARK)}`,
  beginWriting: `SET innodb_lock_wait_timeout = ${LOCK_WAIT_SECONDS}, lock_wait_timeout = ${LOCK_WAIT_SECONDS}; BEGIN`,

  inserter(table, columns, key) {
    const rows = rowsOf(columns);
    const ending = key.length > 0 ? ` ON DUPLICATE KEY UPDATE ${updatesOf(columns, key)}` : "";
    return (batch, kernel) => `INSERT INTO ${table} (${namesOf(columns)}) VALUES ${rows(batch, kernel)}${ending}`;
  },
  deleter(table, key) {
    const inexact = key.find(({ remote }) => remote.family === "float");
    if (inexact)
      throw new UserError(`MySQL cannot find a row by the FLOAT '${inexact.name}'. Make that column a DOUBLE.`);
    const rows = rowsOf(key);
    return (batch, kernel) => `DELETE FROM ${table} WHERE (${namesOf(key)}) IN (${rows(batch, kernel)})`;
  },
  isKeyClash: ({ code }) => code === OVERFLOW,

  beginSnapshot: "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; START TRANSACTION WITH CONSISTENT SNAPSHOT",
  lines: (connection, selection, settings) => mysqlLines(mysql, connection, selection, settings),
  constant,
  asText: (remote) => `CONVERT(${textOf({ name: remote.name, type: STRING, remote })} USING utf8mb4)`,
  among: (operands, rows) => `(${operands.join(", ")}) IN ((${rows.join("), (")}))`,
};

function namesOf(columns: readonly Pair[]): string {
  return columns.map(({ remote }) => mysqlName(remote.name)).join(", ");
}

/** MySQL updates whichever row is in the way in any unique index. If that has another key, the sum here overflows. */
function updatesOf(columns: readonly Pair[], key: readonly Pair[]): string {
  const [keyNames, otherNames] = [key, columns.filter((column) => !key.includes(column))].map((pairs) =>
    pairs.map(({ remote }) => mysqlName(remote.name)),
  );
  const same = keyNames.map((name, index) =>
    key[index].remote.ignoresSpelling
      ? `CAST(${name} AS BINARY) <=> CAST(VALUES(${name}) AS BINARY)`
      : `${name} <=> VALUES(${name})`,
  );
  const guard = `${keyNames[0]} = IF(~0 + (NOT (${same.join(" AND ")})), ${keyNames[0]}, NULL)`;
  return [guard, ...otherNames.map((name) => `${name} = VALUES(${name})`)].join(", ");
}

function rowsOf(columns: readonly Pair[]): StatementMaker {
  const envelope: Envelope = ["(", "),"];
  return listOf(templateEncoder({ insert: envelope, delete: envelope, separator: ",", parts: columns.map(partOf) }));
}

function partOf({ name, type, remote }: Pair): Part {
  const part = { label: "", nullText: "NULL" };
  if (isJsonShaped(type)) return { ...part, escaping: QUOTED, putText: jsonTextWriter({ name, type }) };
  if (isBinary(type)) {
    const write = (value: unknown): string => `x'${(value as Uint8Array).toHex()}'`;
    return { ...part, escaping: null, putText: (kernel, column) => putWritten(kernel, column, write) };
  }
  // MySQL compares a number with text as two floats. NaN is no constant, but as text it is refused.
  const isNumber = type.kind === "BOOLEAN" || (isNumeric(type) && !isFloating(type));
  const isBare = isNumber && remote.family !== "text" && remote.family !== "other";
  // The session is in UTC.
  const written =
    type.kind === "TIMESTAMP_LTZ" && remote.family === "instant" ? ({ ...type, kind: "TIMESTAMP" } as const) : type;
  return {
    ...part,
    escaping: isBare ? null : QUOTED,
    putText: columnWriter(written, STYLE, simpleWriter(written, STYLE)),
  };
}

function constant(text: string, { family, collation }: RemoteColumn): string {
  if ((family === "integer" || family === "decimal") && /^-?\d+(?:\.\d+)?$/.test(text)) return text;
  if (family === "bytes") return `x${mysqlText(text.slice("\\x".length))}`;
  if (collation === undefined || collation.startsWith("utf8mb4_")) return mysqlText(text);
  // MySQL would refuse a character that the column's set lacks. This makes it a question mark.
  return `CONVERT(${mysqlText(text)} USING ${mysqlName(collation.split("_")[0])}) COLLATE ${mysqlName(collation)}`;
}
