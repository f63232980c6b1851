/**
 * The format versions of a data directory, each as the steps that lead to it from the one before. A released format
 * never changes. No code outside this folder knows any format but the last.
 */
import type { Formats } from "../catalog/sqlite/catalog-file.ts";
import { renewChecksums } from "../catalog/sqlite/checksums.ts";
import { goOnFromEarlierCommit, outdoLostCommits } from "../catalog/sqlite/restored.ts";
import type { Host } from "../services/remote-engine.ts";
import type { Services } from "../services/services.ts";
import { FORMAT_1 } from "./format-1.ts";
import { FORMAT_2 } from "./format-2.ts";
import { lateDigests } from "./format-3/file-digests.ts";
import { FORMAT_3, FORMAT_3_FOLLOW_UPS } from "./format-3/steps.ts";
import { runScheduled } from "./frame/follow-up.ts";
import type { Step } from "./frame/step.ts";

/** Entry n takes a catalog from version n to n + 1. An empty file has version 0. */
const MIGRATIONS: readonly (readonly Step[])[] = [[FORMAT_1], [FORMAT_2], FORMAT_3];

export const FORMATS: Formats = {
  current: MIGRATIONS.length,
  hasChecksums: (version) => version >= 3,
  migrate(sqlite, from) {
    for (const step of MIGRATIONS.slice(from).flat()) {
      if (typeof step === "string") sqlite.run(step);
      else step(sqlite);
    }
  },
  markRestored(sqlite, version) {
    if (version < 3) {
      // Such a catalog takes its generation from the commit's number when it is migrated.
      outdoLostCommits(sqlite);
      if (version === 2) sqlite.run("DELETE FROM holds");
      return;
    }
    goOnFromEarlierCommit(sqlite);
    sqlite.run("UPDATE identity SET generation = (SELECT number FROM commit_clock)");
    renewChecksums(sqlite);
  },
};

/** It must run before any folder is claimed and any job starts. */
export async function finishMigration(services: Services): Promise<void> {
  for (const followUp of FORMAT_3_FOLLOW_UPS) await runScheduled(services, followUp);
}

/** What must go on while jobs run, as it waits for their sources. */
export function pendingMigration(host: Host): Pick<Services, "migratePositions"> {
  return { migratePositions: lateDigests(host) };
}
