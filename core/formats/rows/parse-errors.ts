/** What `ignore-parse-errors` lets pass is counted and described, be it a whole record or one of its values. */
import { Latest } from "../../latest.ts";
import { DecodeError, type Fault } from "../format/decoder.ts";

/** It is no Error, as making one for each value of a flood would take most of the time. */
type Problem = Pick<DecodeError, "message" | "offset">;

/** Takes note of a fault that the rest of its record survives. If it is false, every fault is thrown. */
export type ErrorHandler = ((fault: Problem) => void) | false;

/** How many faults of one record are described. */
const FAULTS_DESCRIBED = 3;

/** The value that stands in for a bad one. */
export function nullInstead(fault: DecodeError, onError: ErrorHandler): null {
  if (!onError) throw fault;
  onError({ message: `${fault.message} It was read as NULL.`, offset: fault.offset });
  return null;
}

/** The records of one batch that were skipped, or that lost a value. Each counts once. */
export class ParseErrors {
  skippedRows = 0;
  readonly ignored = new Latest<Fault>();

  constructor(private readonly ignoresErrors: boolean) {}

  /** What `read` makes of the record in that range, or nothing if it is skipped. `offset` overrides the place of its faults. */
  record<T>(read: (onError: ErrorHandler) => readonly T[], start: number, end: number, offset?: number): readonly T[] {
    let faults: Problem[] = [];
    let rows: readonly T[] = [];
    try {
      rows = read(this.ignoresErrors && ((fault) => faults.push(fault)));
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      faults = [error];
    }
    if (faults.length === 0) return rows;
    const causes = faults.slice(0, FAULTS_DESCRIBED).map(({ message }) => message);
    const fault = { message: causes.join(" Also, "), offset: offset ?? faults[0].offset };
    if (!this.ignoresErrors) throw new DecodeError(fault.message, fault.offset);
    this.skippedRows++;
    this.ignored.add({ message: fault.message, offset: fault.offset, start, end, isNulled: rows.length > 0 });
    return rows;
  }
}
