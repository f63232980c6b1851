/** Generated rows. The one split's position is how many there have been, from which sequences go on. */

import { BATCH_ROWS } from "../../../core/batch/batch.ts";
import { constantColumn } from "../../../core/batch/values.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { physicalFields } from "../../../core/plan/table-schema.ts";
import { nanosFromMs } from "../../../core/types/calendar.ts";
import { notNull, timestampLtz } from "../../../core/types/sql-type.ts";
import { timeZoneOf } from "../../../core/types/time-zone.ts";
import { MS_PER_SECOND } from "../../../core/units.ts";
import type { ConnectorContext, ConnectorTable } from "../connector/connector.ts";
import { probeEvery } from "../connector/probe.ts";
import type { InputWait, Position, Source, SourcePiece, SourceReader, SourceRequest } from "../connector/source.ts";
import { readWatermarkOptions } from "../connector/watermark-options.ts";
import { type Generator, generatorOf } from "./generators.ts";

const SPLIT = "rows";
const POLL_INTERVAL_MS = 100;
const DEFAULT_ROWS_PER_SECOND = 10_000;
const MAX_BATCH_BYTES = 16 << 20;
/** A poll may go on for ever, so only this many of its rows hold the watermark back. The rest count as live. */
const MAX_BACKLOG_ROWS = 1_000_000;

interface Settings {
  readonly generators: ReadonlyMap<string, Generator>;
  readonly rowsPerSecond: number;
  /** Infinite if the table has no end. */
  readonly rowCount: number;
  readonly rowBytes: number;
  readonly warnings: readonly string[];
}

function settingsOf(table: ConnectorTable): Settings {
  const options = new OptionReader(table.options);
  options.text("connector");
  const generators = new Map(
    physicalFields(table.schema).map(({ name, type }) => [name, generatorOf(type, options.under(`fields.${name}.`))]),
  );
  const all = [...generators.values()];
  const rowsPerSecond = options.integer("rows-per-second", 1) ?? DEFAULT_ROWS_PER_SECOND;
  const rowCount = Math.min(options.integer("number-of-rows", 0) ?? Infinity, ...all.map((one) => one.rowCount));
  options.ignore(["scan.parallelism"], "one reader generates all the rows");
  readWatermarkOptions(options);
  options.refuseUnknown("the datagen connector with these column types and kinds");
  const rowBytes = all.reduce((sum, { valueBytes }) => sum + valueBytes, 1);
  return { generators, rowsPerSecond, rowCount, rowBytes, warnings: options.warnings };
}

export const datagen: Source = {
  describe: (table) => ({
    changes: "append",
    metadata: { [ROWTIME]: notNull(timestampLtz(3)) },
    stampsRows: true,
    pollIntervalMs: POLL_INTERVAL_MS,
    warnings: settingsOf(table).warnings,
  }),

  async inspect(table) {
    const { rowCount, rowBytes } = settingsOf(table);
    return { fingerprint: null, bytes: Number.isFinite(rowCount) ? rowCount * rowBytes : null };
  },

  open: (request, context) => new GeneratedRows(settingsOf(request.table), request, context),
};

function rowsAt(positions: ReadonlyMap<string, Position>): number {
  return Number(positions.get(SPLIT)?.rows ?? 0);
}

class GeneratedRows implements SourceReader {
  ended = false;
  private rows: number;
  private readonly opened: { readonly rows: number; readonly atMs: number };

  constructor(
    private readonly settings: Settings,
    private readonly request: SourceRequest,
    private readonly context: ConnectorContext,
  ) {
    this.rows = rowsAt(request.positions);
    this.opened = { rows: this.rows, atMs: context.clock.nowMs() };
  }

  async *poll(until?: ReadonlyMap<string, Position>): AsyncGenerator<SourcePiece> {
    const { generators, rowCount, rowBytes } = this.settings;
    const { relation, columns: read } = this.request.read;
    const zone = timeZoneOf(this.context.timeZone);
    const batchRows = Math.min(BATCH_ROWS, Math.ceil(MAX_BATCH_BYTES / rowBytes));
    const startRow = this.rows;
    const endRow = Math.min(rowCount, until ? rowsAt(until) : this.rowsDue());
    const bytesTotal = Number.isFinite(endRow) ? (endRow - startRow) * rowBytes : 0;
    while (this.rows < endRow) {
      const length = Math.min(batchRows, endRow - this.rows);
      const draw = {
        tableName: this.request.table.name,
        firstRow: this.rows,
        length,
        nowMs: this.context.clock.nowMs(),
        zone,
      };
      const columns = read.map((index) => {
        const { name, type, metadata } = relation.columns[index];
        const generator = metadata ? undefined : generators.get(name);
        return generator ? generator.column(draw) : constantColumn(type, nanosFromMs(draw.nowMs), length);
      });
      this.rows += length;
      yield {
        split: SPLIT,
        batch: { length, columns, weights: null },
        position: { rows: this.rows },
        unreadFromMs: this.rows - startRow <= MAX_BACKLOG_ROWS ? -Infinity : Infinity,
        skippedRows: 0,
        bytesDone: (this.rows - startRow) * rowBytes,
        bytesTotal,
      };
    }
    this.ended = this.rows >= rowCount;
  }

  awaitInput(wait: InputWait): Promise<void> {
    return probeEvery(this.context.clock, POLL_INTERVAL_MS, wait, () => this.rowsDue() > this.rows);
  }

  async close(): Promise<void> {}

  /** The first second's rows are there from the start. A snapshot is not paced. */
  private rowsDue(): number {
    if (this.request.snapshot) return Infinity;
    const elapsedMs = this.context.clock.nowMs() - this.opened.atMs + MS_PER_SECOND;
    return this.opened.rows + Math.floor((elapsedMs * this.settings.rowsPerSecond) / MS_PER_SECOND);
  }
}
