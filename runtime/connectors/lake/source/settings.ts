/** The options that steer a reader of a lake table. */
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Options } from "../../connector/connector.ts";
import { durationOption } from "../../connector/options.ts";
import { readWatermarkOptions } from "../../connector/watermark-options.ts";
import type { LakeTable, Snapshot } from "../contract/table.ts";

export const SNAPSHOT_KEY = "scan.snapshot-id";
/** The value of that option for a table as it was before its first commit. */
export const NO_SNAPSHOT = "none";
const POLL_INTERVAL_MS = 1000;

export interface ScanSettings {
  readonly snapshotId: string | undefined;
  readonly asOfMs: number | undefined;
  /** Null for a read of one snapshot, which ends. */
  readonly pollIntervalMs: number | null;
  readonly warnings: readonly string[];
}

/** Paimon's names come first, and Iceberg's second. */
export function scanSettingsOf(given: Options): ScanSettings {
  const options = new OptionReader(given);
  const snapshotId = options.text(SNAPSHOT_KEY) ?? options.text("snapshot-id");
  const asOfMs = options.integer("scan.timestamp-millis", 0) ?? options.integer("as-of-timestamp", 0);
  const intervalMs =
    durationOption(options, "source.monitor-interval") ??
    durationOption(options, "continuous.discovery-interval") ??
    durationOption(options, "monitor-interval");
  options.choice("scan.mode", ["default", "latest-full"]);
  readWatermarkOptions(options);
  for (const key of ["scan.tag-name", "scan.version", "scan.timestamp", "incremental-between", "branch", "tag"]) {
    if (options.text(key) === undefined) continue;
    throw new UserError(`The option '${key}' is not supported. Use '${SNAPSHOT_KEY}' or 'scan.timestamp-millis'.`);
  }
  options.ignore(["scan.*", "source.*"], "mtbin reads a lake table in one way");
  const ends = snapshotId !== undefined || asOfMs !== undefined;
  return {
    snapshotId,
    asOfMs,
    pollIntervalMs: ends ? null : intervalMs || POLL_INTERVAL_MS,
    warnings: options.warnings,
  };
}

/** The snapshot that is to be read, or null if the table has none yet. */
export async function wantedSnapshot(
  table: LakeTable,
  { snapshotId, asOfMs }: ScanSettings,
  subject: string,
): Promise<Snapshot | null> {
  if (snapshotId === NO_SNAPSHOT) return null;
  if (snapshotId === undefined && asOfMs === undefined) return table.current;
  const found =
    snapshotId === undefined
      ? (await table.history()).findLast(({ timeMs }) => timeMs <= (asOfMs as number))
      : await table.snapshot(snapshotId);
  if (found) return found;
  const wanted = snapshotId ?? `from ${new Date(asOfMs as number).toISOString()} or before`;
  throw new UserError(`${subject} has no snapshot ${wanted}. It may have expired.`);
}
