/** What `ignore-parse-errors` lets pass is counted and described, be it a whole record or one of its values. */
import { DecodeError, SKIP_SAMPLES } from "../format/decoder.ts";

/** Takes note of a fault that the rest of its record survives. If it is false, every fault is thrown. */
export type ErrorHandler = ((fault: DecodeError) => void) | false;

/** How many faults of one record are described. */
const FAULTS_DESCRIBED = 3;

/** The value that stands in for a bad one. */
export function nullInstead(fault: DecodeError, onError: ErrorHandler): null {
  if (!onError) throw fault;
  onError(new DecodeError(`${fault.message} It was read as NULL.`, fault.offset));
  return null;
}

/** The records of one batch that were skipped, or that lost a value. Each counts once. */
export class ParseErrors {
  skippedRows = 0;
  readonly ignored: DecodeError[] = [];

  constructor(private readonly ignoresErrors: boolean) {}

  /** What `read` makes of one record, or nothing if that is skipped. `offset` overrides the place of its faults. */
  record<T>(read: (onError: ErrorHandler) => readonly T[], offset?: number): readonly T[] {
    let faults: DecodeError[] = [];
    let rows: readonly T[] = [];
    try {
      rows = read(this.ignoresErrors && ((fault) => faults.push(fault)));
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      faults = [error];
    }
    if (faults.length === 0) return rows;
    const causes = faults.slice(0, FAULTS_DESCRIBED).map(({ message }) => message);
    const fault = new DecodeError(causes.join(" Also, "), offset ?? faults[0].offset);
    if (!this.ignoresErrors) throw fault;
    this.skippedRows++;
    if (this.ignored.push(fault) > SKIP_SAMPLES) this.ignored.shift();
    return rows;
  }
}
