/** Rows going in, as an upload of each media type, and to Parquet files. DuckDB reads the same file, and writes Parquet. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { UPLOAD_MEDIA_TYPES } from "../../../runtime/engine.ts";
import { fileOptions, quoted } from "../../input.ts";
import type { Case } from "../suite.ts";
import { COLUMNS, KEYS, type Sales } from "./sales.ts";

/** The options with which DuckDB writes and reads a body. Any other is one that mtbin gives for a SELECT. */
const COPY_OPTIONS: Readonly<Record<string, string | undefined>> = {
  "text/csv": "FORMAT csv, HEADER false, NULLSTR 'NULL'",
  "application/x-ndjson": "FORMAT json",
  "application/json": "FORMAT json, ARRAY true",
  "application/vnd.apache.parquet": "FORMAT parquet",
};

export function* uploadCases(sales: Sales): Generator<Case> {
  for (const type of UPLOAD_MEDIA_TYPES) {
    for (const [table, key] of Object.entries(KEYS)) yield upload(sales, type, table, key);
  }
  yield writingParquet(sales);
}

function upload(sales: Sales, type: string, kind: string, key: string): Case {
  const { server, scratch, setting } = sales;
  const path = join(scratch, type.replace(/\W/g, "-"));
  const options = COPY_OPTIONS[type];
  return {
    name: `uploading ${type}, as ${kind}`,
    async own() {
      if (!(await Bun.file(path).exists())) {
        if (options) await setting.duckDb.write(path, sales.source, options);
        else await Bun.write(path, await server.select("SELECT * FROM ledger", type));
      }
      const body = await Bun.file(path).bytes();
      await server.sql(`DROP TABLE IF EXISTS uploaded; CREATE TABLE uploaded (${COLUMNS}${key})`);
      const contentType = type === "text/csv" ? `${type}; null-literal=NULL` : type;
      return await server.usage.costOf(() => server.post("uploaded", contentType, body));
    },
    // DuckDB reads no Arrow, so it gets the rows as Parquet.
    peer: () => sales.copy("FORMAT parquet", readerOf(type, path) ?? sales.source),
    check: async () => (await sales.answer).checkTable(server, "uploaded"),
  };
}

function readerOf(type: string, path: string): string | undefined {
  const columns = `columns = {${COLUMNS.map((column) => column.replace(/ (.*?)(\(3\))?$/, ": '$1'"))}}`;
  const format = /FORMAT (\w+)/.exec(COPY_OPTIONS[type] ?? "")?.[1];
  if (format === "csv")
    return `FROM read_csv(${quoted(path)}, header = false, nullstr = 'NULL', quote = '"', ${columns})`;
  return format === "json" ? `FROM read_json(${quoted(path)}, ${columns})` : undefined;
}

function writingParquet(sales: Sales): Case {
  const { server } = sales;
  const folder = join(sales.scratch, "written");
  return {
    name: "writing Parquet files",
    own() {
      rmSync(folder, { recursive: true, force: true });
      return server.usage.costOf(() =>
        server.sql(`SET 'execution.runtime-mode' = 'batch';
          CREATE TEMPORARY TABLE files (${COLUMNS}) WITH (${fileOptions(folder, "parquet")});
          INSERT INTO files SELECT * FROM ledger`),
      );
    },
    peer: () => sales.copy("FORMAT parquet"),
    check: async () => (await sales.answer).checkRows(async () => `FROM read_parquet(${quoted(`${folder}/part-*`)})`),
  };
}
