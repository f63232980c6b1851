/** The settings that decide which values come out of the same SQL and the same input. They travel together. */
import { UserError } from "../errors.ts";

export const LOSSY_VALUES_KEY = "table.exec.lossy-values";
export const LOSSY_VALUES = ["error", "flink"] as const;

/** What becomes of a value that its type cannot hold: an error, or Flink's wrapped, truncated or NULL stand-in. */
export type LossyValues = (typeof LOSSY_VALUES)[number];

export interface Semantics {
  /** `table.local-time-zone`. */
  readonly timeZone: string;
  /** `table.exec.lossy-values`. */
  readonly lossyValues: LossyValues;
}

/** For work that no user's setting can alter, such as reading back our own files. */
export const FIXED_SEMANTICS: Semantics = { timeZone: "UTC", lossyValues: "error" };

/** Takes them out of a larger record, to be stored, compared or sent to another thread. */
export function semanticsOf({ timeZone, lossyValues }: Semantics): Semantics {
  return { timeZone, lossyValues };
}

/**
 * Says that a value does not fit a type, and how to accept the loss. `place` is the expression, column or field. It is
 * left out by a caller whose own caller adds it.
 */
export function lossMessage(value: string | undefined, type: string, place?: string): string {
  const subject = ["The value", value, place && `of ${place}`].filter(Boolean).join(" ");
  return `${subject} does not fit ${type}. Use a type that holds it, or SET '${LOSSY_VALUES_KEY}' = 'flink' to accept the loss.`;
}

/** A value does not fit its type. Its message is a `lossMessage`. */
export class LossError extends UserError {
  override readonly name: string = "LossError";

  constructor(
    readonly value: string | undefined,
    readonly type: string,
    readonly place?: string,
  ) {
    super(lossMessage(value, type, place), undefined, { condition: "outOfRange" });
  }
}
