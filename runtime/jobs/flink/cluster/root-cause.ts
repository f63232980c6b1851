/** Flink reports a failure as a Java stack trace, whose last cause is the one that says what is wrong. */
import { UnreachableError, UserError } from "../../../../core/errors.ts";

/** These are faults of the cluster or the network, rather than of the query or its input. */
const TRANSIENT =
  /NoResourceAvailableException|TimeoutException|ConnectException|RemoteTransportException|RetryException|UnknownHostException|RecipientUnreachableException|TaskManager .*(?:no longer reachable|timed out)|TaskExecutor is shutting down|Disconnect TaskExecutor|Checkpoint tolerable failure|Job leader for job id \w+ lost leadership/i;
const LONGEST_CAUSE = 1000;

export function rootCauseOf(trace: string): string {
  // What is suppressed is indented, as are the frames.
  const cause = trace.split(/^Caused by: /m).at(-1) ?? "";
  const [message] = cause
    .replace(/^<Exception on server side:\s*/, "")
    .split(/\n\s+(?:at |\.\.\. \d+ more|Suppressed: )/);
  const text = message
    .replace(/^(?:(?:[a-z]\w*\.)+(?=[A-Z]))/, "")
    .replace(/\s+/g, " ")
    .trim();
  return text.length > LONGEST_CAUSE ? `${text.slice(0, LONGEST_CAUSE)}…` : text;
}

/** A job tries again after an UnreachableError, and fails of any other. */
export function flinkError(trace: string): UserError {
  const kind = TRANSIENT.test(trace.replace(/^\s+at .*$/gm, "")) ? UnreachableError : UserError;
  return new kind(`Flink: ${rootCauseOf(trace)}`);
}
