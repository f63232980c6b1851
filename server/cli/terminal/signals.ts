import { constants } from "node:os";

type StopSignal = "SIGINT" | "SIGTERM" | "SIGHUP";

/** The process was asked to stop. */
export class Interrupted extends Error {
  /** What a shell gives for a process that the signal killed. */
  readonly exitCode: number;

  constructor(signal: StopSignal) {
    super(`Stopped by ${signal}.`);
    this.exitCode = 128 + constants.signals[signal];
  }
}

/** `npm start` and the launcher pass on a Ctrl-C that the terminal has sent as well, so one press can come twice. */
const ECHO_MS = 500;

/** Aborts at the first request to stop. A later one ends the process at once, which loses nothing committed. */
export function stopSignal(): AbortSignal {
  const controller = new AbortController();
  let firstMs: number | undefined;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
    process.on(name, () => {
      firstMs ??= performance.now();
      if (performance.now() - firstMs > ECHO_MS) process.exit(new Interrupted(name).exitCode);
      controller.abort(new Interrupted(name));
    });
  }
  return controller.signal;
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", () => resolve())));
}
