import { distance } from "fastest-levenshtein";

/** A range of SQL text, as offsets into the script that holds it. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** The kinds of mistake that a program may want to tell apart, as by a SQLSTATE. */
export type Condition =
  | "syntax"
  | "unsupported"
  | "unknownDatabase"
  | "unknownTable"
  | "unknownColumn"
  | "unknownFunction"
  | "duplicateTable"
  | "ambiguousColumn"
  | "grouping"
  | "divisionByZero"
  | "outOfRange"
  | "badValue"
  | "notNull"
  | "assertion"
  | "staleStatement"
  | "overdue";

/** A mistake that the user can put right: bad SQL, a bad option, bad data. Any other error is a fault of ours. */
export class UserError extends Error {
  override readonly name: string = "UserError";
  readonly condition?: Condition;
  /** Whether a job that fails with it can pass over the cause, when it is resumed with `scan.skip-failed`. */
  readonly isSkippable?: boolean;

  constructor(
    message: string,
    readonly span?: Span,
    options?: ErrorOptions & Pick<UserError, "condition" | "isSkippable">,
  ) {
    super(message, options);
    const cause = options?.cause instanceof UserError ? options.cause : undefined;
    this.condition = options?.condition ?? cause?.condition;
    this.isSkippable = options?.isSkippable ?? cause?.isSkippable;
  }
}

/** For a failure that `scan.skip-failed` can pass over. */
export function skippableError(message: string, span?: Span, options?: ErrorOptions): UserError {
  return new UserError(message, span, { ...options, isSkippable: true });
}

/** Runs `action`, and points any user error that has no place of its own at `span`. */
export function at<T>(span: Span | undefined, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (error instanceof UserError && !error.span) throw new UserError(error.message, span, { cause: error });
    throw error;
  }
}

/** A sentence, with its leading space, that offers the nearest candidate; empty if none is near. */
export function didYouMean(wrong: string, candidates: Iterable<string>): string {
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(wrong.length / 3)) + 1;
  for (const candidate of candidates) {
    const edits = distance(wrong.toLowerCase(), candidate.toLowerCase());
    const sharesLetter = edits < Math.max(wrong.length, candidate.length);
    if (sharesLetter && edits < bestDistance) [best, bestDistance] = [candidate, edits];
  }
  return best === undefined ? "" : ` Did you mean '${best}'?`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether the error is of that class, or was made from one that is, to give it a place. */
export function stemsFrom(error: unknown, type: abstract new (...parameters: never[]) => Error): boolean {
  return error instanceof type || (error instanceof Error && stemsFrom(error.cause, type));
}

/** Something outside, such as a server, is not there now. A statement fails with it as with any mistake, but a job tries again. */
export class UnreachableError extends UserError {
  override readonly name: string = "UnreachableError";
}
