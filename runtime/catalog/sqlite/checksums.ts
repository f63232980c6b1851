/**
 * Every record of the catalog has a checksum. They lie in a table of their own, and temporary triggers keep them, so
 * neither the code that writes a record nor a migration needs to know of them. One more entry holds their total,
 * which shows records that have gone together with their checksums, as when pages of two ages are mixed.
 */
import { quoteText } from "../../../core/types/text.ts";
import type { Sqlite } from "../../system/disk.ts";

export const CHECKSUMS_TABLE = `
  CREATE TABLE checksums (
    subject TEXT NOT NULL,
    record INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (subject, record)
  ) STRICT, WITHOUT ROWID`;

/** Starts the message with which SQLite refuses to change a damaged record, which would give it a right checksum. */
export const WRONG_CHECKSUM = "the checksum is wrong for";

const IS_TOTAL = "subject = '' AND record = 0";
const OWN_SCHEMA = "sqlite_schema WHERE name NOT LIKE 'sqlite^_%' ESCAPE '^'";
/** The schema counts too, as a changed letter in it changes what the records mean. */
const TRUE_TOTAL = `(SELECT COALESCE(SUM(checksum), 0) FROM checksums WHERE subject <> '')
                    + (SELECT SUM(checksum_of(sql)) FROM ${OWN_SCHEMA})`;

interface CoveredTable {
  readonly name: string;
  readonly columns: readonly string[];
  readonly key: readonly string[];
}

/** Gives every record a checksum for what it holds now. */
export function renewChecksums(sqlite: Sqlite): void {
  defineChecksum(sqlite);
  sqlite.run("DELETE FROM checksums");
  for (const table of coveredTables(sqlite)) {
    sqlite.run(`INSERT INTO checksums SELECT '${table.name}', rowid, ${checksumOf(table, "t")} FROM ${table.name} t`);
  }
  sqlite.run(`INSERT INTO checksums SELECT '', 0, ${TRUE_TOTAL}`);
}

/** Makes each later write through this connection keep the checksums right. */
export function keepChecksums(sqlite: Sqlite): void {
  defineChecksum(sqlite);
  const triggers = coveredTables(sqlite).flatMap((table) => {
    const { name } = table;
    const entryOf = (row: string): string => `subject = '${name}' AND record = ${row}.rowid`;
    const addToTotal = (sign: string, row: string): string =>
      `UPDATE checksums SET checksum = checksum ${sign} (SELECT checksum FROM checksums WHERE ${entryOf(row)})
       WHERE ${IS_TOTAL};`;
    const remove = `
      SELECT RAISE(ABORT, '${WRONG_CHECKSUM} a record of ${name}')
      WHERE ${checksumOf(table, "OLD")} IS NOT (SELECT checksum FROM checksums WHERE ${entryOf("OLD")});
      ${addToTotal("-", "OLD")}
      DELETE FROM checksums WHERE ${entryOf("OLD")};`;
    const add = `INSERT INTO checksums VALUES ('${name}', NEW.rowid, ${checksumOf(table, "NEW")});
      ${addToTotal("+", "NEW")}`;
    return Object.entries({ INSERT: add, UPDATE: remove + add, DELETE: remove }).map(
      ([event, steps]) => `CREATE TEMP TRIGGER ${name}_${event} AFTER ${event} ON ${name} BEGIN ${steps} END`,
    );
  });
  // Without the pragma, the record that a REPLACE deletes would fire no trigger.
  sqlite.run(["PRAGMA recursive_triggers = ON", ...triggers].join(";"));
}

/** Describes the first record that is not as it was written, if there is one. */
export function findChangedRecord(sqlite: Sqlite): string | undefined {
  defineChecksum(sqlite);
  const first = (sql: string): unknown[] | undefined => sqlite.query(`${sql} LIMIT 1`).values()[0];
  for (const table of coveredTables(sqlite)) {
    const { name, key } = table;
    // Only the key is shown, as the rest may hold a secret.
    const changed = first(`
      SELECT ${key.map((column) => `t.${column}`)} FROM ${name} t
      LEFT JOIN checksums c ON c.subject = '${name}' AND c.record = t.rowid
      WHERE c.checksum IS NOT ${checksumOf(table, "t")}`);
    if (changed) return `${WRONG_CHECKSUM} the record ${quoteText(changed.join(", "))} of ${name}`;
    const isLost = first(
      `SELECT 1 FROM checksums WHERE subject = '${name}' AND record NOT IN (SELECT rowid FROM ${name})`,
    );
    if (isLost) return `a record of ${name} is missing`;
  }
  const addsUp = first(`SELECT 1 FROM checksums WHERE ${IS_TOTAL} AND checksum = ${TRUE_TOTAL}`);
  return addsUp ? undefined : "its schema and records are not those of any one commit";
}

function defineChecksum(sqlite: Sqlite): void {
  sqlite.function("checksum_of", { varargs: true }, (...values) => Bun.hash.crc32(JSON.stringify(values)));
}

function checksumOf({ columns }: CoveredTable, row: string): string {
  return `checksum_of(${columns.map((column) => `${row}.${column}`)})`;
}

function coveredTables(sqlite: Sqlite): CoveredTable[] {
  const names = (sql: string): string[] => sqlite.query(sql).values().flat() as string[];
  return names(`SELECT name FROM ${OWN_SCHEMA} AND type = 'table' AND name <> 'checksums'`).map((name) => {
    const columns = `SELECT '"' || name || '"' FROM pragma_table_info('${name}')`;
    const key = names(`${columns} WHERE pk > 0 ORDER BY pk`);
    // A blob holds rows or state. Each read of it checks a checksum of its own, and damage to it can often be repaired.
    return { name, columns: names(`${columns} WHERE name <> 'blob'`), key: key.length > 0 ? key : ["rowid"] };
  });
}
