import type { Source } from "../../connector/source.ts";
import { withStore } from "../../stores/registry.ts";
import { FILE_METADATA } from "../table/file-metadata.ts";
import { positionsSince } from "../table/file-position.ts";
import { listTable } from "../table/listing.ts";
import { fileSettingsOf } from "../table/settings.ts";
import { findLostFile } from "../tracking/removals.ts";
import { extentOf } from "./extent.ts";
import { inferColumns } from "./inference.ts";
import { FileReader } from "./reader.ts";

const OLDEST_FILES = 8;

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
    const { store } = withStore(context, table.options);
    const settings = fileSettingsOf(table);
    const { files } = await listTable(settings, store);
    const hasher = new Bun.CryptoHasher("sha256");
    for (const { name, path, size, modifiedMs, changedMs, fileId, isLink } of files) {
      // This fails for a link that leads out of the allowed folders.
      if (isLink) store.resolve(path);
      hasher.update(`${name}\0${size}\0${modifiedMs}\0${changedMs}\0${fileId}\0`);
    }
    const byAge = settings.retractsRemoved ? [] : files.toSorted((a, b) => a.modifiedMs - b.modifiedMs);
    return {
      fingerprint: hasher.digest("base64url"),
      bytes: files.reduce((sum, { size }) => sum + size, 0),
      oldest: byAge.slice(0, OLDEST_FILES).map(({ name }) => name),
    };
  },

  isColumnar: (table) => fileSettingsOf(table).format.kind === "columnar",

  inferColumns,

  extent: extentOf,

  findLoss: (table, positions, context) =>
    findLostFile(fileSettingsOf(table), positions, withStore(context, table.options)),

  positionsSince,

  open: (request, context) =>
    new FileReader(fileSettingsOf(request.table), request, withStore(context, request.table.options)),
};
