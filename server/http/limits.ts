/** The server's fixed sizes and times. Those that a user can set are in core/limits.ts. */
export const LIMITS = {
  /** A body up to this size is never refused for want of room. */
  smallBodyBytes: 64 * 1024,
  /** How long the rest of a body that is over the limit is read before it is refused. */
  excessBodyMs: 5000,
  /** Clients refuse long headers. */
  warningsHeaderLength: 4000,
  /** A session that has been idle so long gives way to a new one, if there is no room for both. */
  idleSessionMs: 60_000,
  /** A quiet stream of events gets a comment this often, so that a proxy keeps it open. */
  heartbeatMs: 15_000,
  /** The most that a gateway operation holds for its next page, and how long a fetch waits for any of it. */
  gatewayPageRows: 5000,
  gatewayPageBytes: 4 * 1024 * 1024,
  gatewayFetchMs: 500,
  /** How often a statement under `table.dml-sync` looks at its job. */
  gatewayJobPollMs: 100,
  /** `setTimeout` fires at once when given more. */
  longestTimerMs: 2 ** 31 - 1,
  /** How long the requests in hand may go on after SIGTERM. */
  drainMs: 2000,
  /** After so long the process ends, whatever is still at work. */
  stopMs: 4000,
  /** A streamed result starts only when it has this much, or has ended, so a small one can still fail with a status. */
  heldBackBytes: 64 * 1024,
} as const;
