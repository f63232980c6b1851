/**
 * Claims the files that a table published in formats 1 and 2, which recorded none. This is a follow-up because only a
 * start knows the working directory to which a path may be relative.
 */

import { join, posix } from "node:path";
import { messageOf } from "../../../core/errors.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isMaterialized, type MaterializedTable } from "../../catalog/objects/definitions.ts";
import { isNamedByFlink } from "../../connectors/filesystem/table/flink-names.ts";
import { folderOf } from "../../connectors/filesystem/table/partition-folders.ts";
import { type FileSettings, fileSettingsOf } from "../../connectors/filesystem/table/settings.ts";
import { readClaim, takeClaim } from "../../connectors/folders/claims.ts";
import { parsePartName, partTime, publishedEntries } from "../../connectors/folders/published-files.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { tableClaimant } from "../../ddl/sinks/written-folders.ts";
import { runsOnFlink } from "../../options/engine.ts";
import type { Segment } from "../../storage/tables/segment.ts";
import type { Disk, Sqlite } from "../../system/disk.ts";
import { type FollowUp, schedule } from "../frame/follow-up.ts";

interface Part {
  readonly file: string;
  readonly time: string;
  readonly count: number;
  readonly extension: string;
  readonly size: number;
  readonly modifiedMs: number;
}

export function findPublishers(sqlite: Sqlite): void {
  const sql = `SELECT id FROM objects
               WHERE json ->> '$.materialization' IS NOT NULL AND json ->> '$.options.connector' = 'filesystem'`;
  for (const { id } of sqlite.query(sql).all() as { id: string }[]) schedule(sqlite, CLAIM_PUBLISHED_FILES, id);
}

export const CLAIM_PUBLISHED_FILES: FollowUp = {
  name: "claim published files",
  async run({ catalog, machine, log }, tableId, finish) {
    const table = catalog.objects.byId(tableId);
    if (!table || !isMaterialized(table)) return finish();
    try {
      const files = withStore(machine, table.options);
      const { store } = files;
      const root = store.resolve(table.options.path);
      // If the folder is not there, a later start may have the right working directory, or the disk that it lies on.
      if (!(await store.stat(root))) return;
      if (!(await readClaim(store, root, table.id))) {
        const published = filesPublishedBefore(catalog, machine.disk, table, root, await publishedEntries(store, root));
        await takeClaim(files, root, tableClaimant(catalog, table), published);
      }
      await finish();
    } catch (error) {
      log("warning", `Cannot claim '${table.options.path}'. ${messageOf(error)}`);
    }
  },
};

function filesPublishedBefore(
  catalog: Catalog,
  disk: Disk,
  table: MaterializedTable,
  root: string,
  entries: readonly string[],
): string[] {
  if (runsOnFlink(table)) return entries.filter(isNamedByFlink);
  const { sink, startedMs = 0 } = catalog.jobs.publishing(table.id).at(0) ?? {};
  if (!sink) return [];
  const settings = fileSettingsOf(sink.table);
  const parts = entries.flatMap((file): Part[] => {
    const name = parsePartName(file);
    const info = name?.extension === settings.extension ? disk.stat(join(root, file)) : undefined;
    return name && info && !info.isDirectory ? [{ file, ...name, ...info }] : [];
  });
  if (!sink.mirrors) return parts.flatMap(({ file, time }) => (time >= partTime(startedMs) ? file : []));
  const partsByFolder = Map.groupBy(parts, ({ file }) => posix.dirname(file));
  const folderOfSegment = ({ partition }: Segment): string => {
    const values = new Map(partition.values);
    return posix.normalize(
      folderOf(
        settings.partitionFields.map(({ name }) => values.get(name) ?? null),
        settings,
      ),
    );
  };
  return [...Map.groupBy(catalog.segments.recorded(table.id), folderOfSegment)].flatMap(([folder, segments]) =>
    mirroredAmong(partsByFolder.get(folder) ?? [], segments, startedMs, settings),
  );
}

/** Each overwrite emptied the partition, so the mirror's files are those of one write, and all others have come since. */
function mirroredAmong(
  parts: readonly Part[],
  segments: readonly Segment[],
  startedMs: number,
  { format, writing }: FileSettings,
): string[] {
  const first = firstMirrored(parts, startedMs);
  if (!first) return [];
  const { fileBytes } = writing.rolling;
  // Parquet rolls by the size of its rows before they are compressed.
  const rowBytes = segments.reduce((sum, segment) => sum + segment.rowBytes, 0);
  const hasRolled = ({ size }: Part): boolean => (format.kind === "columnar" ? 2 * rowBytes : size) >= fileBytes;
  const written = [first];
  for (const part of parts) {
    const last = written[written.length - 1];
    if (part.count === last.count + 1 && part.time >= last.time && hasRolled(last)) written.push(part);
  }
  return written.map(({ file }) => file);
}

/**
 * A write's first file has the count 0, and took the name of the file that it replaced. That name is older than the
 * mirror only if a predecessor gave it, and the mirror has then written the file before any other was begun.
 */
function firstMirrored(parts: readonly Part[], startedMs: number): Part | undefined {
  const firsts = parts.filter(({ count }) => count === 0).sort((a, b) => a.modifiedMs - b.modifiedMs);
  const since = partTime(startedMs);
  const [named] = firsts.filter(({ time }) => time >= since).sort((a, b) => a.time.localeCompare(b.time));
  const inherited = firsts.find(({ time, modifiedMs }) => time < since && modifiedMs >= startedMs);
  return inherited && (!named || partTime(inherited.modifiedMs) <= named.time) ? inherited : named;
}
