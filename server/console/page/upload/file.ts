/** A file of the user's on its way to becoming a table. */
import { type Column, send } from "../data/api.ts";
import { type Name, quoted } from "../data/names.ts";

/** The server tells gzip and zstd by their first bytes. */
const PACKING = /\.(?:gz|zstd?)$/i;
/** A preview sends so much of each end of a larger file. */
const END_BYTES = 4 << 20;

/** The quotes may be left out. */
const OPTION = /\s*'?([\w.-]+)'?\s*=\s*(?:'((?:[ -&(-~]|'')*)'|([\w.-]+))\s*[,;]?\s*/g;

export const FORMATS = [
  { name: "CSV", type: "text/csv", extension: /\.(?:csv|tsv|tab|psv|txt)$/i },
  { name: "JSON", type: "application/json", extension: /\.(?:json|jsonl|ndjson)$/i },
  { name: "Parquet", type: "application/vnd.apache.parquet", extension: /\.(?:parquet|parq|pq)$/i },
  { name: "Arrow", type: "application/vnd.apache.arrow.stream", extension: /\.(?:arrows?|feather|ipc)$/i },
] as const;

export interface Draft {
  readonly name: string;
  /** A media type, or nothing while it is unknown. */
  readonly format: string;
  /** Those of the format, as a WITH clause has them. */
  readonly options: string;
  /** As in CREATE TABLE, if the user has edited them. */
  readonly columns?: string;
}

export interface NewTable {
  readonly name: Name;
  readonly columns: readonly Column[] | null;
  /** What the file was found to need. */
  readonly options?: Readonly<Record<string, string>>;
  readonly warnings: readonly string[];
}

/** The name is the file's, in lower case and with only letters and digits. No table has it yet. */
export function draftFor(file: File, taken: readonly string[]): Draft {
  const unpacked = file.name.replace(PACKING, "");
  const words = unpacked
    .replace(/\.[^.]*$/, "")
    .normalize()
    .toLowerCase()
    .match(/[\p{L}\p{M}\p{N}]+/gu);
  const stem = (words?.join("_") ?? "upload").replace(/^\p{N}/u, "t_$&");
  let name = stem;
  for (let number = 2; taken.includes(name); number++) name = `${stem}_${number}`;
  return { name, format: FORMATS.find(({ extension }) => extension.test(unpacked))?.type ?? "", options: "" };
}

/** Spells out what was inferred, for the user to change. The header, for one, must stay a header if the names do not match it. */
export function editable(draft: Draft, { columns, options = {} }: Partial<NewTable>): Draft {
  const found = Object.entries(options).map(([key, value]) => `'${key}' = '${value}'`);
  return {
    ...draft,
    columns: (columns ?? []).map(({ name, type }) => `${quoted(name)} ${type}`).join(",\n"),
    options: [...found, draft.options].filter(Boolean).join(", "),
  };
}

/** Checks all but the rows, and makes nothing. */
export async function preview(file: File, draft: Draft, signal: AbortSignal): Promise<NewTable> {
  const query = { preview: String(file.size) };
  const ends = file.size > 2 * END_BYTES ? new Blob([file.slice(0, END_BYTES), file.slice(-END_BYTES)]) : file;
  // A folder, or a file that has gone, would otherwise look like a server that does not answer.
  await ends
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      throw new Error("The browser cannot read it. It may be a folder, or have changed since you chose it.");
    });
  const table = await upload(ends, draft, signal, query);
  return table.columns ? table : upload(file, draft, signal, query);
}

export async function upload(body: Blob, draft: Draft, signal: AbortSignal, query = {}): Promise<NewTable> {
  const { name, format, options, columns } = draft;
  const parameters = new URLSearchParams({ ...query, ...(columns && { columns }) });
  const headers = { "Content-Type": format + mediaParametersOf(options) };
  const path = `tables/${encodeURIComponent(name)}?${parameters}`;
  return (await send(path, { method: "POST", headers, body, signal })).json();
}

function mediaParametersOf(options: string): string {
  if (options.replace(OPTION, "").trim())
    throw new Error("Write each option as 'name' = 'value', in ASCII, with commas between them.");
  const parameters = Array.from(
    options.matchAll(OPTION),
    ([, name, text, word]) => `; ${name}=${JSON.stringify(word ?? text.replaceAll("''", "'"))}`,
  );
  return parameters.join("");
}
