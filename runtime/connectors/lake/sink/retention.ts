/** Which of a table's snapshots have expired. The options have Paimon's names, and two of them Iceberg's too. */
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Options } from "../../connector/connector.ts";
import { durationOption } from "../../connector/options.ts";
import type { Snapshot } from "../contract/table.ts";

const DEFAULTS = { least: 10, most: 100, ageMs: 3_600_000 };
/** Snapshots expire some at a time, as that may cost a commit of its own. */
const BATCH_SHARE = 0.1;

export interface Retention {
  /** So many are kept whatever their age. */
  readonly least: number;
  readonly most: number;
  readonly ageMs: number;
}

export function readRetention(options: OptionReader): Retention {
  const iceberg = {
    least: options.integer("history.expire.min-snapshots-to-keep", 1),
    ageMs: options.integer("history.expire.max-snapshot-age-ms", 0),
  };
  const least = options.integer("snapshot.num-retained.min", 1) ?? iceberg.least;
  const most = options.integer("snapshot.num-retained.max", 1);
  const ageMs = durationOption(options, "snapshot.time-retained") ?? iceberg.ageMs;
  if (least !== undefined && most !== undefined && most < least) {
    throw new UserError("The option 'snapshot.num-retained.max' cannot be less than 'snapshot.num-retained.min'.");
  }
  // Whoever asks for an age means to travel back that far, however many commits there are.
  const usualMost = ageMs === undefined ? Math.max(DEFAULTS.most, least ?? 0) : Infinity;
  return {
    least: least ?? Math.min(DEFAULTS.least, most ?? Infinity),
    most: most ?? usualMost,
    ageMs: ageMs ?? DEFAULTS.ageMs,
  };
}

/** The oldest of these, if enough of them are due. */
export function expiredAmong(history: readonly Snapshot[], properties: Options, nowMs: number): Snapshot[] {
  const { least, most, ageMs } = readRetention(new OptionReader(properties));
  const firstYoung = history.findIndex(({ timeMs }) => timeMs > nowMs - ageMs);
  const old = Math.min(firstYoung < 0 ? history.length : firstYoung, history.length - least);
  const due = Math.max(old, history.length - most);
  return due >= Math.max(1, Math.floor((history.length - due) * BATCH_SHARE)) ? history.slice(0, due) : [];
}
