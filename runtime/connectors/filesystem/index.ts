import type { Connector } from "../connector.ts";
import { resolveUserPath } from "../paths.ts";
import { type FilePosition, isStarted } from "./file-position.ts";
import { inferColumns } from "./inference.ts";
import { leadsTo, listFiles } from "./listing.ts";
import { FILE_METADATA, FileReader } from "./reader.ts";
import { fileSettingsOf } from "./settings.ts";

export const filesystem: Connector = {
  sharesScans: true,
  glances: true,
  describe(table) {
    const { format, pollIntervalMs, warnings } = fileSettingsOf(table);
    const isChangelog = format !== "parquet" && format.isChangelog;
    return {
      changes: !isChangelog ? "append" : table.schema.primaryKey ? "upsert" : "unchecked",
      metadata: Object.fromEntries(Object.entries(FILE_METADATA).map(([key, { type }]) => [key, type])),
      pollIntervalMs,
      warnings,
    };
  },

  async inspect(table, context) {
    const files = listFiles(fileSettingsOf(table), context);
    const hasher = new Bun.CryptoHasher("sha256");
    for (const { name, path, size, modifiedMs } of files) {
      resolveUserPath(path, context.paths, context.disk);
      hasher.update(`${name}\0${size}\0${modifiedMs}\0`);
    }
    return { fingerprint: hasher.digest("base64url"), bytes: files.reduce((sum, { size }) => sum + size, 0) };
  },

  inferColumns,

  async findLoss(table, positions, context) {
    const settings = fileSettingsOf(table);
    const present = new Set(listFiles(settings, context, leadsTo(positions.keys())).map(({ name }) => name));
    const lost = [...positions].find(([name, position]) => !present.has(name) && isStarted(position as FilePosition));
    return lost && `The file '${lost[0]}' of '${settings.path}' has been deleted since it was read.`;
  },

  open: (request, context) => new FileReader(fileSettingsOf(request.table), request, context),
};
