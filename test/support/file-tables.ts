import { afterAll } from "bun:test";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { HIDDEN_FOLDER } from "../../runtime/connectors/folders/hidden-folder.ts";
import { Bucket } from "./bucket.ts";
import { openSource, pollLines, tableOf } from "./sources.ts";

/** Makes `filesystem` tables in folders that do not exist yet, and that go when the test file ends. */
export function fileTables() {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "mtbin-sink-")));
  afterAll(() => fs.rmSync(root, { recursive: true }));
  return (columns: string, options = {}, shape = {}) => {
    const parent = fs.mkdtempSync(join(root, "t"));
    const path = join(parent, "table");
    const table = tableOf(columns, { connector: "filesystem", path, format: "json", ...options }, shape);
    /** Under the table's path and in order, with a data file's name as `part`. */
    const entries = () =>
      fs
        .readdirSync(parent, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile() && !entry.parentPath.startsWith(join(path, HIDDEN_FOLDER)))
        .map((entry) => relative(path, join(entry.parentPath, entry.name)).replace(/part-[^/]*$/, "part"))
        .sort();
    const visible = () => entries().filter((name) => !name.startsWith(".inprogress-"));
    return { table, path, entries, visible, read: () => pollLines(openSource(table)) };
  };
}

/** A `filesystem` table under the key `table` of a new bucket. */
export function bucketTable(columns: string, options = {}, shape = {}) {
  const bucket = new Bucket();
  const path = `${bucket.url}/table`;
  const table = tableOf(columns, { connector: "filesystem", path, format: "json", ...options }, shape);
  return { table, path, bucket, read: () => pollLines(openSource(table)) };
}
