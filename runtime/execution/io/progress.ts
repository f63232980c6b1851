import type { NullTimes } from "../../../core/dataflow/operator/operator.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { SourcePiece } from "../../connectors/connector/source.ts";
import type { TableVersion } from "../../storage/tables/table-reader.ts";
import type { TaskControl } from "../../workers/task.ts";
import { SkipLog } from "./skipping.ts";

export interface LoadProgress {
  readonly rowsRead: number;
  /** The share that has been read, from 0 to 1, of the inputs that have been opened. */
  readonly share: number;
  /** When the oldest input that it has read from a connector arrived there; Infinity if that is not known. */
  readonly arrivedMs?: number;
  /** A warning goes out with the progress, because the task may fail before it returns. */
  readonly warning?: string;
}

const REPORT_EVERY_MS = 100;

function ignoresParseErrors(options: Options): boolean {
  const reader = new OptionReader(options);
  return Object.keys(options).some((key) => key.endsWith(".ignore-parse-errors") && reader.boolean(key));
}

/** Counts what a task reads, and tells its caller now and then. A short task reports nothing. */
export class ProgressReporter {
  rowsRead = 0;
  arrivedMs = Infinity;
  skippedRecords = 0;
  readonly skipLog = new SkipLog();
  readonly #inputs = new Map<string, { done: number; total: number }>();
  #reportedMs = performance.now();

  constructor(private readonly control?: TaskControl<LoadProgress>) {}

  get share(): number {
    const shares = [...this.#inputs.values()].map(({ done, total }) => (total > 0 ? Math.min(1, done / total) : 1));
    return shares.reduce((sum, one) => sum + one, 0) / Math.max(1, shares.length);
  }

  expectRows(relation: string, { segments }: TableVersion): void {
    this.expect(
      relation,
      segments.reduce((rows, segment) => rows + segment.weight, 0),
    );
  }

  expect(relation: string, rows: number): void {
    this.#inputs.set(relation, { done: 0, total: rows });
  }

  addRows(relation: string, rows: number): void {
    const input = this.#inputs.get(relation);
    if (input) input.done += rows;
    this.#count(rows);
  }

  addPiece(relation: string, piece: SourcePiece): void {
    const { batch, filteredRows = 0, skippedRows, skipped, arrivedMs, bytesDone, bytesTotal } = piece;
    if ((batch || filteredRows > 0) && arrivedMs !== undefined) this.arrivedMs = Math.min(this.arrivedMs, arrivedMs);
    this.skippedRecords += skippedRows;
    if (skipped?.length) this.skipLog.addRecords(skipped);
    this.#inputs.set(relation, { done: bytesDone, total: bytesTotal });
    this.#count((batch?.length ?? 0) + filteredRows);
  }

  /** Counts rows that have no event time, unless the tables that declare it all refuse parse errors. */
  skipsNullTimes({ relations, rows }: NullTimes, optionsOf: (relation: string) => Options | undefined): boolean {
    const isLenient = relations.some(({ id }) => ignoresParseErrors(optionsOf(id) ?? {}));
    if (!isLenient && relations.length > 0) return false;
    this.skippedRecords += rows;
    return true;
  }

  #count(rows: number): void {
    this.rowsRead += rows;
    if (performance.now() - this.#reportedMs < REPORT_EVERY_MS) return;
    this.report();
  }

  report(warning?: string): void {
    this.#reportedMs = performance.now();
    void this.control?.emit({ rowsRead: this.rowsRead, share: this.share, arrivedMs: this.arrivedMs, warning });
  }
}
