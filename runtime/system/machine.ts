import type { Clock } from "./clock.ts";
import type { Disk } from "./disk.ts";

/** All that the runtime has of the world, on any thread. A test supplies its own clock and disk. */
export interface Machine {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly paths: PathRules;
}

/** Where a user's path may lead, and how the engine's own files are placed and named. */
export interface PathRules {
  /** Relative paths start here. */
  readonly workingDirectory: string;
  /** The folders that may be reached; null for any. */
  readonly allowed: readonly string[] | null;
  /** A user's path never reaches it, unless `allowed` is null. */
  readonly dataDirectory: string;
  /** Identifies this start of the engine. It is in the name of each file that is stored or spilled. */
  readonly startId: string;
  /** The data directory's, if an engine has opened it. Each restore raises it. */
  readonly generation?: number;
}
