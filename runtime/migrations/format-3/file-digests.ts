/**
 * Formats 1 and 2 knew a file by a digest of samples. This finds each such file, wherever it has been moved, and gives
 * its position a whole digest. It is a follow-up because only a start can reach the files.
 */

import { basename } from "node:path";
import { UserError } from "../../../core/errors.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { type PositionChange, positionsOf } from "../../catalog/jobs/jobs.ts";
import type { ConnectorContext, ConnectorTable } from "../../connectors/connector/connector.ts";
import {
  bytesIn,
  bytesOf,
  type Contents,
  contentsOf,
  digesterAt,
  leniently,
  openFile,
  storedBytes,
} from "../../connectors/filesystem/table/contents.ts";
import { type FilePosition, isStarted } from "../../connectors/filesystem/table/file-position.ts";
import { type ListedFile, listTable } from "../../connectors/filesystem/table/listing.ts";
import { fileSettingsOf } from "../../connectors/filesystem/table/settings.ts";
import { Comparer, type Known } from "../../connectors/filesystem/tracking/comparison.ts";
import { type Findings, Matching } from "../../connectors/filesystem/tracking/identity.ts";
import { stemOf } from "../../connectors/filesystem/tracking/rotation.ts";
import { withStore } from "../../connectors/stores/registry.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import type { Host } from "../../services/remote-engine.ts";
import type { Services } from "../../services/services.ts";
import type { Sqlite } from "../../system/disk.ts";
import { type FollowUp, schedule, subjectsOf } from "../frame/follow-up.ts";

const SAMPLES = 64;
const SAMPLE_BYTES = 16 << 10;

/** The running code carries the extra member along without knowing it. */
type SampledPosition = FilePosition & { readonly sampledDigest?: string };

export function findReadFiles(sqlite: Sqlite): void {
  const sql = `SELECT DISTINCT value ->> 'tableId' AS id FROM jobs, json_each(jobs.json, '$.program.sources')
               WHERE value ->> '$.table.options.connector' = 'filesystem'`;
  for (const { id } of sqlite.query(sql).all() as { id: string }[]) schedule(sqlite, DIGEST_FILES, id);
}

export const DIGEST_FILES: FollowUp = {
  name: "digest files",
  async run(services, tableId, finish) {
    let isComplete = true;
    for (const job of services.catalog.jobs.reading(tableId)) {
      if (!(await digestFiles(services, job, [tableId])).isComplete) isComplete = false;
    }
    if (isComplete) await finish();
  },
};

/** Takes up, one job at a time, what the follow-up leaves: a folder that was out of reach may come back at any moment. */
export function lateDigests(host: Host): Services["migratePositions"] {
  const tableIds = subjectsOf(host.catalog, DIGEST_FILES);
  if (tableIds.length === 0) return undefined;
  const completeJobIds = new Set<string>();
  return async (job) => {
    if (completeJobIds.has(job.id)) return false;
    const { isComplete, hasChanged } = await digestFiles(host, job, tableIds);
    if (isComplete) completeJobIds.add(job.id);
    return hasChanged;
  };
}

async function digestFiles(
  host: Host,
  { id, program }: Job,
  tableIds: readonly string[],
): Promise<{ isComplete: boolean; hasChanged: boolean }> {
  const { catalog, machine } = host;
  let [isComplete, hasChanged] = [true, false];
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind !== "connector" || !tableIds.includes(source.tableId)) continue;
    const positions = positionsOf(catalog.jobs.positions(id), relation) as Map<string, SampledPosition>;
    const sampled = [...positions].filter(([, position]) => isSampled(position));
    if (sampled.length === 0) continue;
    const table = currentConnectorTable(host, source);
    const findings = await findFiles(positions, table, { ...machine, ...semanticsOf(program) });
    isComplete &&= findings !== undefined;
    if (!findings) continue;
    const changes = sampled.map(
      (known): PositionChange => ({ relation, split: known[0], position: converted(known, findings) }),
    );
    await catalog.commit(() => catalog.jobs.movePositions(id, changes));
    hasChanged = true;
  }
  return { isComplete, hasChanged };
}

function isSampled(position: SampledPosition): boolean {
  return position.sampledDigest !== undefined && position.head === "" && isStarted(position);
}

/**
 * Returns undefined if the folder is empty or out of reach, as the disk that it lies on may come back, and a later start may
 * have the right working directory. The job itself reports a folder that it cannot read.
 */
async function findFiles(
  positions: ReadonlyMap<string, SampledPosition>,
  table: ConnectorTable,
  machine: ConnectorContext,
): Promise<Findings | undefined> {
  try {
    const settings = fileSettingsOf(table);
    const context = withStore(machine, table.options);
    const listing = await listTable(settings, context.store, undefined, "may be missing");
    const matching = new Matching(positions, listing, new SampleComparer(settings, context), context);
    const findings = await matching.run(() => false);
    return listing.files.length + findings.found.size > 0 ? findings : undefined;
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function converted([split, known]: Known, { found, replaced }: Findings): FilePosition {
  const { sampledDigest: _, ...old }: SampledPosition = known;
  const now = found.get(split)?.position;
  // A file whose samples differ must not pass for the same one by its size and time.
  if (!now) return replaced.has(split) ? { ...old, modifiedMs: 0 } : old;
  if (now.name === old.name && now.rotatedTo === undefined && old.goneMs === undefined) return now;
  // A move may change the file's rows, so the job must see it for itself. The file id leads it to the file.
  const { head, blocks, tail, fileId, changedMs } = now;
  return { ...old, head, blocks, tail, fileId, changedMs, isDone: false };
}

class SampleComparer extends Comparer {
  override async heldBy(file: ListedFile, candidates: readonly Known[]): Promise<Known[]> {
    const digested = candidates.filter(([, position]) => !isSampled(position));
    const held = await super.heldBy(file, digested);
    using handle = await openFile(file, this.context.store);
    if (!handle || held.length > 0) return held;
    const { format } = this.settings;
    const source = bytesIn(file, handle);
    for (const [split, known] of candidates) {
      const { sampledDigest: expected, ...position }: SampledPosition = known;
      if (!isSampled(known) || (format.kind !== "row" && position.length !== file.size)) continue;
      const matches = async (contents: Contents): Promise<boolean> =>
        (await sampledDigest(contents, position.size)) === expected;
      // The samples were of the stored bytes, which are the contents if the file has been compressed since.
      const isRotated = file.name !== position.name && stemOf(basename(file.path)) === stemOf(basename(position.name));
      const isHeld =
        (file.size >= position.size && (await matches(storedBytes(source)))) ||
        (isRotated && (await matches(leniently(contentsOf(source, format)))));
      if (!isHeld) continue;
      const { digest } = await digesterAt(leniently(contentsOf(source, format, position.charset)), position.length);
      return [[split, { ...position, ...digest }]];
    }
    return [];
  }
}

/** Of the first `size` bytes: all of them, or evenly spaced samples that take in both ends. */
async function sampledDigest(contents: Contents, size: number): Promise<string> {
  const parts = size <= SAMPLES * SAMPLE_BYTES ? [await bytesOf(contents, 0, size)] : [];
  for (let sample = 0; size > SAMPLES * SAMPLE_BYTES && sample < SAMPLES; sample++) {
    const start = Math.round(((size - SAMPLE_BYTES) * sample) / (SAMPLES - 1));
    parts.push(await bytesOf(contents, start, start + SAMPLE_BYTES));
  }
  return Bun.hash.xxHash64(Buffer.concat(parts)).toString(36);
}
