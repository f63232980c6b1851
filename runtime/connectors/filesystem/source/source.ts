import type { Source } from "../../connector/source.ts";
import { resolveUserPath } from "../../stores/paths.ts";
import { listFiles } from "../table/listing.ts";
import { fileSettingsOf } from "../table/settings.ts";
import { findLostFile } from "../tracking/removals.ts";
import { FILE_METADATA } from "./file-metadata.ts";
import { inferColumns } from "./inference.ts";
import { FileReader } from "./reader.ts";

export const filesystemSource: Source = {
  sharesScans: true,
  describe(table) {
    const { format, pollIntervalMs, warnings } = fileSettingsOf(table);
    const isChangelog = format.kind === "row" && format.isChangelog;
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
    for (const { name, path, size, modifiedMs, changedMs, inode } of files) {
      resolveUserPath(path, context.paths, context.disk);
      hasher.update(`${name}\0${size}\0${modifiedMs}\0${changedMs}\0${inode}\0`);
    }
    return { fingerprint: hasher.digest("base64url"), bytes: files.reduce((sum, { size }) => sum + size, 0) };
  },

  inferColumns,

  findLoss: (table, positions, context) => findLostFile(fileSettingsOf(table), positions, context),

  open: (request, context) => new FileReader(fileSettingsOf(request.table), request, context),
};
