/** What the catalog records of a job that runs on a cluster. It is stored as JSON, in the job's progress. */
import type { Options } from "../../connectors/connector/connector.ts";

export interface RemoteProgress {
  /** Set from before a job is sent until it is known to have ended. */
  readonly submission?: Submission;
  /** The last checkpoint or savepoint that mtbin has seen. */
  readonly restorePath?: string;
  /** The page of the newest job in the cluster's dashboard. */
  readonly link?: string;
}

export interface Submission {
  readonly jobId: string;
  /** The table's `engine.*` options as they were written, since the table may be dropped before its job has stopped. */
  readonly engine: Options;
  readonly jobManagerUrl: string;
  /** The gateway's session that sends the job, until the cluster is known to have it. */
  readonly session?: string;
  /** What it was sent for: the id of a FULL run, or the digest of a streaming job's script. */
  readonly purpose: string;
  /** A streaming job's own directory of checkpoints and savepoints. */
  readonly checkpoints?: string;
  /** The files that a FULL run found in its partitions of the sink. */
  readonly replaces?: readonly string[];
}
