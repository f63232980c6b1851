/**
 * MySQL makes each row a line of Postgres's COPY, so that one decoder reads both. Bun's client holds a whole reply in
 * memory, so a scan asks for one page after another of its transaction's snapshot.
 */

import { UserError } from "../../../../core/errors.ts";
import { isFloating, isString, isTimestamp, STRING } from "../../../../core/types/sql-type.ts";
import { type Connection, StatementError } from "../../database/connection.ts";
import { mysqlName, mysqlText } from "../../database/quoting.ts";
import { type Family, orderedKey, type Pair, type RemoteColumn, titleOf } from "../table/remote-table.ts";
import type { JdbcSettings } from "../table/settings.ts";
import { type Dialect, following, orderClause, type Selection, whereClause } from "./dialect.ts";

const PAGE_BYTES = 4 << 20;
/** A page may be this many times as long as the one before, as rows that are narrow at first need not stay so. */
const [FIRST_PAGE_ROWS, PAGE_GROWTH, MOST_PAGE_ROWS] = [64, 8, 32_768];
/** A table with no key to page by is read in one reply if that is this small. */
const WHOLE_BYTES = 32 << 20;
const ACCESS_DENIED = "1044";

const DATED: readonly Family[] = ["date", "timestamp", "instant"];
/** Those whose text may hold what COPY escapes. */
const UNTAMED: readonly Family[] = ["text", "other", "bytes"];
const ESCAPES = Object.entries({ "\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r" });
const ROW_NUMBER = { name: "n", type: STRING, typeName: "bigint", family: "integer", ignoresSpelling: false } as const;

interface Pages {
  readonly line: string;
  readonly from: string;
  readonly conditions: readonly string[];
  readonly key: readonly RemoteColumn[];
}

export async function* mysqlLines(
  dialect: Dialect,
  connection: Connection,
  { table, columns, conditions, isShort }: Selection,
  { readsZeroDatesAsNull, fetchRows }: JdbcSettings,
): AsyncGenerator<Uint8Array> {
  const line = `CONCAT(${columns.map((pair) => cellOf(pair, readsZeroDatesAsNull)).join(", '\\t', ") || "''"}, '\\n')`;
  const from = mysqlName(table.schema, table.name);
  const rest = `FROM ${from}${whereClause(conditions)}`;
  const key = orderedKey(table);
  if (key && !isShort) return yield* pages(dialect, connection, { line, from, conditions, key }, fetchRows);
  const [[bytes]] = isShort ? [[0]] : await connection.rows(`SELECT SUM(LENGTH(${line})) ${rest}`);
  if (Number(bytes) <= WHOLE_BYTES) return yield joined(await connection.rows(`SELECT ${line} ${rest}`));
  // Under READ COMMITTED the copy is one snapshot too, and locks no row.
  const copying = `COMMIT; SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    CREATE TEMPORARY TABLE mtbin_scan (n BIGINT AUTO_INCREMENT PRIMARY KEY, line LONGTEXT CHARACTER SET utf8mb4)
    SELECT ${line} AS line ${rest}`;
  await connection.run(`USE ${mysqlName(table.schema)}; ${copying}`).catch((error) => {
    if (!(error instanceof StatementError && error.code === ACCESS_DENIED)) throw error;
    throw new UserError(
      `To be read in pages, ${titleOf(table)} needs a primary key, or its user the privilege CREATE TEMPORARY TABLES.`,
    );
  });
  yield* pages(dialect, connection, { line: "line", from: "mtbin_scan", conditions: [], key: [ROW_NUMBER] }, fetchRows);
}

/** A value as the text that Postgres would give it. */
export function textOf({ type, remote }: Pair): string {
  const name = mysqlName(remote.name);
  switch (remote.family) {
    case "bytes":
      return `CONCAT('\\\\x', HEX(${name}))`;
    case "integer":
      return remote.typeName === "bit" ? `(${name} + 0)` : name;
    case "float":
      // MySQL shows only six digits of a FLOAT.
      return isFloating(type) ? `(${name} + 0e0)` : name;
    case "instant":
      return isTimestamp(type) ? `CONCAT(${name}, '+00')` : name;
    case "text":
    case "other":
      return `CONVERT(${name} USING utf8mb4)`;
    default:
      return name;
  }
}

function cellOf(pair: Pair, readsZeroDatesAsNull: boolean): string {
  const { family, name } = pair.remote;
  const escapeIn = (inner: string, [plain, escaped]: readonly string[]): string =>
    `REPLACE(${inner}, ${mysqlText(plain)}, ${mysqlText(escaped)})`;
  const text = (UNTAMED.includes(family) ? ESCAPES : []).reduce(escapeIn, textOf(pair));
  const mayBeZero = readsZeroDatesAsNull && DATED.includes(family) && !isString(pair.type);
  const isZero = mayBeZero ? ` OR CAST(${mysqlName(name)} AS CHAR) LIKE '0000-00-00%'` : "";
  return `IF(${mysqlName(name)} IS NULL${isZero}, '\\\\N', ${text})`;
}

/** The next page is on its way while the caller takes one. */
async function* pages(
  dialect: Dialect,
  connection: Connection,
  { line, from, conditions, key }: Pages,
  fetchRows = 0,
): AsyncGenerator<Uint8Array> {
  const keyTexts = key.map((remote) => dialect.asText(remote));
  const fetch = (limit: number, after: readonly string[]) => {
    const rows = connection.rows(
      `SELECT ${line}, ${keyTexts.join(", ")} FROM ${from}${whereClause([...conditions, ...after])}` +
        `${orderClause(dialect, key)} LIMIT ${limit}`,
    );
    // A caller that has had enough never asks for it.
    rows.catch(() => {});
    return { rows, limit };
  };
  for (let page = fetch(fetchRows > 0 ? fetchRows : FIRST_PAGE_ROWS, []); ; ) {
    const rows = await page.rows;
    const lines = joined(rows);
    if (rows.length < page.limit) return yield lines;
    const fitting = Math.min(
      Math.ceil((rows.length * PAGE_BYTES) / lines.length),
      rows.length * PAGE_GROWTH,
      MOST_PAGE_ROWS,
    );
    page = fetch(fetchRows > 0 ? fetchRows : fitting, [
      following(dialect, key, rows[rows.length - 1].slice(1) as string[]),
    ]);
    yield lines;
  }
}

function joined(rows: readonly (readonly (string | null)[])[]): Uint8Array {
  const lines = rows.map(([line]) => line);
  if (lines.includes(null)) throw new UserError("A row is longer than MySQL's max_allowed_packet. Raise that.");
  return Buffer.from(lines.join(""));
}
