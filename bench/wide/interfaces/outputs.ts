/** The forms in which rows reach a client: what DuckDB does for each as the peer, and how it is read for its check. */
import { join } from "node:path";
import { tableFromIPC } from "apache-arrow";
import { TRANSCRIPT_TYPE } from "../../../server/results/transcript-lines.ts";
import { quoted } from "../../input.ts";
import { COLUMN_NAMES, type Sales } from "./sales.ts";

type Rows = readonly (readonly unknown[])[];

export interface Output {
  /** The options of DuckDB's COPY. Without them, it only makes the result in memory. */
  readonly copy?: string;
  /** A query over the file in DuckDB's SQL, or its rows. Any leading column, such as a row's kind, is dropped. */
  read(path: string): string | Promise<Rows>;
}

const textOf = (path: string): Promise<string> => Bun.file(path).text();

/** The rows of the lines that hold JSON, after a prefix. */
const inLines = (prefix: string, rowsOf: (line: never) => Rows | undefined): Output => ({
  copy: "FORMAT json",
  read: async (path) =>
    (await textOf(path))
      .split("\n")
      .flatMap(
        (line) => (line.startsWith(`${prefix}{`) && rowsOf(JSON.parse(line.slice(prefix.length)) as never)) || [],
      ),
});

const csv: Output = {
  copy: "FORMAT csv",
  read: (path) => `FROM read_csv(${quoted(path)}, all_varchar = true, quote = '"')`,
};
const jsonLines: Output = {
  copy: "FORMAT json",
  read: (path) => `FROM read_json(${quoted(path)}, columns = {${COLUMN_NAMES.map((name) => `${name}: 'VARCHAR'`)}})`,
};
const jsonDocument = inLines("", ({ results }: { results: { rows: Rows }[] }) => results.at(-1)?.rows);

/** By media type, or by the name that the command line or the gateway has for it. */
const OUTPUTS: Readonly<Record<string, Output>> = {
  "text/csv": csv,
  "application/x-ndjson": jsonLines,
  "application/json": jsonDocument,
  [TRANSCRIPT_TYPE]: inLines("", ({ rows }: { rows?: Rows }) => rows),
  "text/event-stream": inLines("data: ", ({ rows }: { rows: Rows }) => rows),
  "application/vnd.apache.arrow.stream": { read: async (path) => arrowRows(await Bun.file(path).bytes()) },
  "application/vnd.apache.parquet": { copy: "FORMAT parquet", read: (path) => `FROM read_parquet(${quoted(path)})` },
  csv,
  spreadsheet: csv,
  json: jsonDocument,
  jsonl: jsonLines,
  table: { copy: "FORMAT csv", read: async (path) => framedRows(await textOf(path)) },
  gateway: inLines("", ({ results }: { results?: { data: { fields: unknown[] }[] } }) =>
    results?.data.map(({ fields }) => fields),
  ),
};

export function outputNamed(name: string): Output {
  if (!Object.hasOwn(OUTPUTS, name))
    throw new Error(`The benchmark cannot read ${name}. Add it to ${import.meta.path}`);
  return OUTPUTS[name];
}

export function peerOf(sales: Sales, { copy }: Output): () => Promise<void> {
  return () => (copy ? sales.copy(copy) : sales.setting.duckDb.run(sales.source));
}

/** Throws unless they are all the rows of the table. */
export async function checkRows(sales: Sales, given: string | Promise<Rows>): Promise<void> {
  await (await sales.answer).checkRows(async (folder) => {
    if (typeof given === "string") return given;
    const path = join(folder, "rows.json");
    const spelled = (row: readonly unknown[]): unknown =>
      row.slice(-COLUMN_NAMES.length).map((cell) => (cell === null ? null : String(cell)));
    await Bun.write(path, (await given).map((row) => JSON.stringify({ cells: spelled(row) })).join("\n"));
    const columns = COLUMN_NAMES.map((name, index) => `cells[${index + 1}] AS ${name}`);
    return `SELECT ${columns} FROM read_json(${quoted(path)}, columns = {cells: 'VARCHAR[]'})`;
  });
}

function arrowRows(bytes: Uint8Array): Rows {
  const table = tableFromIPC(bytes);
  const spellings: Record<string, (value: never) => unknown> = {
    price: (words: Uint32Array) => (words[0] / 100).toFixed(2),
    sold: (ms: number) => new Date(ms).toISOString().slice(0, -1),
  };
  const columns = COLUMN_NAMES.map((name) =>
    Array.from(table.getChild(name) ?? [], (value) => spellings[name]?.(value as never) ?? value),
  );
  return columns[0].map((_, row) => columns.map((column) => column[row]));
}

function framedRows(text: string): Rows {
  const [, ...lines] = text.split("\n").filter((line) => line.startsWith("|"));
  const cellOf = (padded: string): string | null => (padded.trim() === "<NULL>" ? null : padded.trim());
  return lines.map((line) => line.split("|").slice(1, -1).map(cellOf));
}
