import { MS_PER_DAY, MS_PER_HOUR, MS_PER_MINUTE } from "../../core/units.ts";

const KB = 1024;
const MB = 1024 * KB;

/** The runtime's fixed sizes and times. Those that a user can set are in core/limits.ts. */
export const LIMITS = {
  /** A commit's rows or state up to this size go into the SQLite transaction instead of a file. */
  inlineBytes: 256 * KB,
  /**
   * The catalog's log is moved into its file after so many statements, of about two pages each, or values of this size.
   * Those may take more room, as most blobs have by then been merged away and are never written a second time.
   */
  catalogLogWrites: 2000,
  catalogLogBytes: 16 * MB,
  /** So much of the disk is kept back, for a start or a DROP when it is full. */
  reserveBytes: 1 * MB,
  /** A writer holds this much before it writes a file, and a busy job commits when it has written as much. */
  writeBufferBytes: 64 * MB,
  /** The size of a row group in a table with a key. Small ones make a read by key cheap, and large ones the footer short. */
  sortedGroupBytes: 512 * KB,
  /** Changes that must wait for the end of their query or commit go to disk past this size. */
  heldChangesBytes: 256 * MB,
  /** Whatever the memory budget, the readers of a replaced partition get only the rows that differ if old and new are this small. */
  leastComparedBytes: 64 * MB,
  /** Whatever the memory budget, a merge of a table's segments may hold this much before it uses temporary files. */
  leastMergingBytes: 32 * MB,
  /** A state table that takes more memory than this moves to sorted runs, so that no restart has to read it. */
  loggedTableBytes: 512 * MB,
  /** So much of a state table's changes, or of a query's rows, is sorted into one run. A state's runs have files of this size. */
  unsortedBytes: 64 * MB,
  runFileBytes: 32 * MB,
  /** So small a merge of runs is done at once, as handing it to another thread would cost more. */
  instantMergeBytes: 1 * MB,
  /** Under a stream of writes, a job commits at most this often. */
  commitIntervalMs: 20,
  /** One that writes files to a bucket commits at most this often, or twice within its freshness. */
  bucketCommitMs: 1000,
  /** A job that is behind reads for a millisecond for each so much state that it will commit, which takes a tenth of that. */
  committedBytesPerMs: 10 * KB,
  /** It reads for no longer than this, unless its freshness is longer. A crash or a stop may cost that much work. */
  longestOverrunMs: 30_000,
  /** A job that is told to stop has so long to reach a commit. After that, its next start does the step again. */
  lastStepMs: 750,
  /** STOP JOB lets a step run on for so long, before it tells it to stop. */
  stopJobMs: 750,
  /** After so long, STOP JOB ends the job whatever it is waiting for. */
  longestStopMs: 5000,
  /** A ROLLBACK lets the previous version catch up for so long before it takes the table's place all the same. */
  rollbackCatchUpMs: 3000,
  /** A thread that has spent so long on one evaluation is ended if any of its work is to stop. */
  stuckMs: 1000,
  /** A thread that holds no job is ended too, if all its work was told to stop this long ago. */
  unwantedMs: 2000,
  /** A query waits this long for a thread to become free, before one is started for it. */
  threadWaitMs: 100,
  /** A query that has borrowed the shared thread for this long keeps it, and the writes get a new one. */
  threadLoanMs: 500,
  /** The most threads for queries, for DuckDB queries that call users' functions, and for jobs that call them. */
  queryThreads: 16,
  duckDbThreads: 4,
  userCodeThreads: 8,
  /** Parsing or planning that takes longer than this moves to one of so many threads. */
  planningTurnMs: 30,
  planningThreads: 2,
  /** A larger upload does not share a thread with other writes. */
  smallUploadBytes: 4 * MB,
  /** A busy INSERT job, which has no freshness, commits this often. */
  insertCommitMs: 5000,
  /** A replication slot's changes go to disk past this size, and it commits this often while it has a backlog. */
  replicatedBytes: 32 * MB,
  slotStepMs: 500,
  /** A slot keeps the stored columns that it has looked up for this long after its last lookup. */
  replicaIndexIdleMs: MS_PER_MINUTE,
  /** While only other tables are written, a slot is moved on this often. */
  quietSlotMs: 1000,
  /** How often the catalog of a followed database is compared with its tables here, unless that takes long. */
  surveyMs: 3000,
  /** How soon a job looks again when one path of its diamond is stopped. */
  heldRetryMs: 1000,
  /** A query that is expected to hold less than this ends sooner on the kernel than DuckDB would start. */
  smallQueryBytes: 256 * MB,
  /** ORDER BY with a short LIMIT reads the column of its order first, if the table is this large. */
  boundedSortBytes: 4 * MB,
  /** A worker has up to so many side workers, each of which ends when it has been idle for so long. */
  sideWorkers: 15,
  sideWorkerIdleMs: 30_000,
  /** Each holds memory that no account has, so a small budget allows fewer. */
  poolBytesPerSideWorker: 512 * MB,
  /** Side workers help to decode a backlog of this much, and run this far ahead in decoded bytes. */
  readAheadBytes: 32 * MB,
  decodedAheadBytes: 32 * MB,
  /** They help with a smaller one too, if the rest will take this long at the pace of at least its first `gaugedMs`. */
  readAheadMs: 60,
  gaugedMs: 10,
  /** They help to scan a stored table that will take this long, in slices of at most about so many rows and bytes. */
  slicedScanMs: 8,
  sliceRows: 65_536,
  sliceBytes: 8 * MB,
  /** From a bucket, so many chunks are fetched ahead, and two more for each side worker, if none is larger than this. */
  fetchedChunks: 6,
  fetchedChunkBytes: 16 * MB,
  /** Expressions that get through their input faster than this cost less than handing it to a side worker does. */
  copiedBytesPerMs: 500_000,
  /** A smaller file is decoded sooner than it is handed over. */
  leastChunkedFileBytes: 64 << 10,
  /** A writer that has side workers makes a file of each so many rows, on one of them if one is idle. */
  encodedApartBytes: 32 * MB,
  /** A smaller file, such as a commit's last, is worth handing over from this size on. */
  leastEncodedApartBytes: 8 * MB,
  /** The log of a checkpoint goes to the disk in files of this size, while the next is being filled. */
  logFileBytes: 8 * MB,
  /** So much decoded input is kept for the jobs that are behind another in a source which they share. */
  sharedScanBytes: 64 * MB,
  /** For reads by key, this much of the tables' columns stays in memory until no such read has come for so long. */
  keyIndexBytes: 512 * MB,
  keyIndexIdleMs: MS_PER_HOUR,
  /** The row groups that the serving thread keeps for prepared reads by key, and for how long after the last. */
  residentBytes: 256 * MB,
  residentIdleMs: 5 * MS_PER_MINUTE,
  /** The size of the cache of segment lists that queries have read, with their blobs. */
  segmentCacheBytes: 32 * MB,
  /** This long after a job with so large a kernel has closed, its thread collects garbage. */
  collectAfterMs: 1000,
  collectedKernelBytes: 256 * MB,
  duckDbIdleMs: 5 * MS_PER_MINUTE,
  /** The wait before a retry doubles from the first of these to the second. */
  firstRetryMs: 250,
  longestRetryMs: 30_000,
  /** A job that has failed rests up to so many times as long as its last try, or its last look at its inputs, took. */
  retryRestFactor: 10,
  /** A backup that is kept current gets an entry at most this often. The commits that wait for one hold at most so much. */
  backupIntervalMs: 1000,
  backupHeldBytes: 64 * MB,
  /** An INSERT job holds its rows back from its sink until the backup has them, unless that is so far behind. */
  backupWaitMs: 10_000,
  /** It gets a new base after so many entries, or when they hold more than the catalog does and more than this. */
  backupEntries: 900,
  leastBackupLogBytes: 8 * MB,
  /** A scheduled run with more partitions than this to refresh refreshes all. */
  scopedPartitions: 512,
  /** A stopped consumer keeps this much of a table's changelog. Past either, it keeps only the version that it last read. */
  pinnedChangelogBytes: 64 * MB,
  pinnedChangelogSegments: 1000,
  /** A table keeps its changelog this long after its last subscriber, or up to `leaseRenewalMs` longer. */
  leaseMs: MS_PER_DAY,
  leaseRenewalMs: MS_PER_HOUR,
  /** How many removed segments of a table its subscribers may keep, within `changelog-size`, and how often that is checked. */
  retainedSegments: 10_000,
  leaseCheckMs: MS_PER_MINUTE,
  /** A subscriber that is behind catches up by this many segments at a time. */
  strideSegments: 32,
  /** Subscribers share the decoding of a commit of up to this size, and so much is kept for those that are behind. */
  sharedCommitBytes: 8 * MB,
  sharedChangesBytes: 32 * MB,
  /** A busy streaming query shows a consistent result this often. Between, it holds this much to cancel what it can. */
  streamingStepMs: 500,
  consolidatedBytes: 16 * MB,
  /** Completion runs on the main thread. It offers nothing in a longer script, and the columns of no more tables. */
  completedLength: 256 * KB,
  completedTables: 64,
  /** After so long, completion leaves out the columns of large views. */
  completionMs: 200,
  /** How often a table with a retention is looked at, at most and at least. */
  shortestSweepMs: 100,
  longestSweepMs: MS_PER_HOUR,
  /** How many refreshes of each table the history keeps. */
  historyRuns: 200,
  /** How much is kept of one skipped record, and of all those of a table. */
  keptRecordBytes: 64 << 10,
  keptRecordsBytes: 32 << 20,
  /** A table's activity is summed over periods of this length, and so many of those with work are kept. */
  activityPeriodMs: 5000,
  activityPeriods: 180,
  /** How many INSERT jobs that have ended SHOW JOBS still lists. */
  endedJobs: 25,
  /** How long an Idempotency-Key is remembered. */
  receiptMs: 7 * MS_PER_DAY,
} as const;
