/** What a path alone says of its table: the format, by the files' extensions, and the keys of its `k=v` folders. */

import { UserError } from "../../../../core/errors.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { joinPath } from "../../stores/paths.ts";
import type { ListedFile } from "../table/listing.ts";
import { folderKeys } from "../table/partitions.ts";

const FORMAT_OF_EXTENSION = new Map([
  ...["csv", "tsv", "psv"].map((extension) => [extension, "csv"] as const),
  ...["json", "jsonl", "ndjson"].map((extension) => [extension, "json"] as const),
  ...["parquet", "parq", "pq"].map((extension) => [extension, "parquet"] as const),
  ["avro", "avro"],
]);

/** The reader knows a packed file by its contents, and says so if it cannot unpack it. */
const EXTENSION = /\.(\w+?)(?:\.(?:gz|gzip|zst|zstd|bz2|xz|lz4|zip))?$/i;

export function formatOfName(name: string): string | undefined {
  return FORMAT_OF_EXTENSION.get(EXTENSION.exec(name)?.[1].toLowerCase() ?? "");
}

/** The table's name is its path as it was written. What the table says of its format and its partitions holds. */
export function layoutOfPath(
  table: ConnectorTable,
  files: readonly ListedFile[],
  root: string,
): { format: string; partitionBy: readonly string[] } {
  if (files.length === 0) throw new UserError(`No file matches '${table.name}' (looked in '${root}').`);
  return {
    format: table.options.format ?? commonFormat(table, files),
    partitionBy: table.partitionBy.length > 0 ? table.partitionBy : folderKeys(files),
  };
}

/** A file of another kind is neither passed over, which might lose rows, nor read as what it is not. */
function commonFormat({ name: written, options }: ConnectorTable, files: readonly ListedFile[]): string {
  const known = files.find(({ path }) => formatOfName(path));
  if (!known) {
    throw new UserError(
      `The name of '${files[0].path}' does not tell its format. Add a hint after the path, such as ` +
        "/*+ OPTIONS('format' = 'csv') */.",
    );
  }
  const format = formatOfName(known.path) as string;
  const other = files.find(({ path }) => formatOfName(path) !== format);
  if (!other) return format;
  const glob = joinPath(options.path, known.name.includes("/") ? "**" : "", `*${EXTENSION.exec(known.name)?.[0]}`);
  throw new UserError(
    `'${written}' has files of several kinds, such as '${known.name}' and '${other.name}'. Choose some, as in '${glob}'.`,
  );
}
