/** The messages between the main thread and a worker. */
import { messageOf, UserError } from "../../core/errors.ts";
import { type PathRules, SourceReplacedError } from "../connectors/connector.ts";

/** What a running task has of its caller. */
export interface TaskControl<Event = never> {
  readonly signal: AbortSignal;
  /** Resolves when the caller has taken the event, which is what slows a task down to its reader. */
  emit(event: Event): Promise<void>;
}

export type ToWorker =
  | { readonly kind: "start"; readonly paths: PathRules }
  | { readonly kind: "call"; readonly id: number; readonly task: string; readonly request: unknown }
  | { readonly kind: "taken" | "abort"; readonly id: number };

export type FromWorker =
  | { readonly kind: "event" | "result"; readonly id: number; readonly value: unknown }
  | { readonly kind: "error"; readonly id: number; readonly error: SentError };

interface SentError {
  readonly kind: "user" | "replaced" | "fault";
  readonly message: string;
  readonly stack?: string;
}

/** Cloning an error would lose its class, which decides between failing, rebuilding and retrying. */
export function packError(error: unknown): SentError {
  const kind = error instanceof UserError ? "user" : error instanceof SourceReplacedError ? "replaced" : "fault";
  return { kind, message: messageOf(error), stack: error instanceof Error ? error.stack : undefined };
}

export function unpackError({ kind, message, stack }: SentError): Error {
  if (kind === "user") return new UserError(message);
  return kind === "replaced" ? new SourceReplacedError(message) : Object.assign(new Error(message), { stack });
}
