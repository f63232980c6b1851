import { Database } from "bun:sqlite";
import { expect } from "bun:test";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { keepChecksums } from "../../runtime/catalog/sqlite/checksums.ts";

export function filesUnder(folder) {
  const entries = readdirSync(folder, { recursive: true, withFileTypes: true });
  return entries.flatMap((entry) => (entry.isFile() ? join(entry.parentPath, entry.name) : [])).sort();
}

/** One bit, in the middle. Doing it again undoes it. */
export function flipByte(path) {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
}

/** Changes a catalog as a fault in mtbin itself would: under right checksums. */
export function editCatalog(path, sql) {
  using sqlite = new Database(path);
  keepChecksums(sqlite);
  sqlite.run("PRAGMA foreign_keys = ON");
  expect(sqlite.run(sql).changes).toBeGreaterThan(0);
}
