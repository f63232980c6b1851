export const MB = 1024 * 1024;

/** The sizes and times that bound the server. */
export const LIMITS = {
  /** The default of `--max-body-mb`. */
  bodyBytes: 256 * MB,
  /** How long the rest of a body that is over the limit is read before it is refused. */
  excessBodyMs: 5000,
  /** A JSON answer is held whole, as its status depends on its last row. The streamed forms have no limit. */
  jsonAnswerLength: 256 * MB,
  /** Clients refuse long headers. */
  warningsHeaderLength: 4000,
  /** A session that has been idle so long gives way to a new one, if there is no room for both. */
  idleSessionMs: 60_000,
  /** How long the requests in hand may go on after SIGTERM. */
  drainMs: 2000,
  /** A streamed result starts only when it has this much, or has ended, so a small one can still fail with a status. */
  heldBackBytes: 64 * 1024,
} as const;
