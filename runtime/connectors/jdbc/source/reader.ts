/**
 * Reads a table in one snapshot. A table keeps no log of its changes, so it is treated as a file would be: the position
 * holds a digest of the lines that have been read. A later scan passes over those and gives the rest, and if they
 * differ, the table has been replaced.
 *
 * An INSERT job cannot start again. It therefore reads in the order of the primary key, and goes on after the last one.
 */

import { type Batch, pickColumns } from "../../../../core/batch/batch.ts";
import { cellReader } from "../../../../core/batch/values.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import { STRING } from "../../../../core/types/sql-type.ts";
import { within } from "../../../system/clock.ts";
import { SourceReplacedError } from "../../../system/errors.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { probeEvery } from "../../connector/probe.ts";
import type { InputWait, Position, SourcePiece, SourceReader, SourceRequest } from "../../connector/source.ts";
import { connect, requireTable } from "../dialects/database.ts";
import { following } from "../dialects/dialect.ts";
import { orderedKey, pairUp } from "../table/remote-table.ts";
import { type JdbcSettings, jdbcSettingsOf } from "../table/settings.ts";
import { boundsConditions, conditionOf } from "./filters.ts";
import { blockDecoder, blocksOf, withRowtime } from "./rows.ts";

const SPLIT = "";
/** How often a caller gets the chance to stop while the database is silent. */
const HEARTBEAT_MS = 200;

interface Place extends Position {
  readonly bytes: number;
  readonly digest: string;
  /** The texts of the last row's key, as JSON. Null unless the scan is in the key's order. */
  readonly lastKey: string | null;
  readonly isWhole: boolean;
}

interface Progress {
  readonly batch: Batch | null;
  /** After the batch. */
  readonly place: Place;
  /** By the database's estimate of its rows. */
  readonly bytesTotal: number;
}

const START: Place = { bytes: 0, digest: "", lastKey: null, isWhole: false };

export class TableReader implements SourceReader {
  readonly #settings: JdbcSettings;
  #place: Place;
  #bytesTotal = 0;
  /** Closes the connection of the scan that is under way. */
  #scanning: AbortController | undefined;
  /** Of the last scan that ran to its end. */
  #scanned: { readonly startMs: number; readonly endMs: number } | undefined;
  #intervalMs = Infinity;

  constructor(
    private readonly request: SourceRequest,
    private readonly context: ConnectorContext,
  ) {
    this.#settings = jdbcSettingsOf(request.table);
    this.#place = request.snapshot ? START : ((request.positions.get(SPLIT) as Place | undefined) ?? START);
  }

  get isAtEnd(): boolean {
    return this.#place.isWhole;
  }

  get ended(): boolean {
    return this.#place.isWhole && !this.request.follows;
  }

  /** The table rests between two scans for at least as long as one takes. */
  get #dueMs(): number {
    if (!this.#scanned) return -Infinity;
    const { startMs, endMs } = this.#scanned;
    return Math.max(startMs + this.#intervalMs, endMs + (endMs - startMs));
  }

  async *poll(_until?: unknown, _isAwaited?: boolean, awaitedSinceMs = -Infinity): AsyncGenerator<SourcePiece> {
    const { clock } = this.context;
    const startMs = clock.nowMs();
    const isAwaited = awaitedSinceMs >= (this.#scanned?.startMs ?? -Infinity);
    if (this.ended || (!isAwaited && startMs < this.#dueMs)) return;
    if (this.request.retracts) yield { ...this.#piece(), isRetracted: true };
    this.#scanning = new AbortController();
    const pieces = this.#scan(this.#scanning.signal);
    try {
      for (let next = pieces.next(); ; ) {
        const result = await within(next, HEARTBEAT_MS);
        if (result?.done) break;
        yield this.#piece(result?.value);
        if (result) next = pieces.next();
      }
    } finally {
      await this.close();
    }
    this.#scanned = { startMs, endMs: clock.nowMs() };
  }

  awaitInput(wait: InputWait): Promise<void> {
    this.#intervalMs = wait.maxDelayMs;
    const { clock } = this.context;
    return probeEvery(clock, wait.maxDelayMs / 4, wait, () => clock.nowMs() >= this.#dueMs);
  }

  async close(): Promise<void> {
    this.#scanning?.abort();
  }

  #piece(progress?: Progress): SourcePiece {
    this.#place = progress?.place ?? this.#place;
    this.#bytesTotal = Math.max(this.#place.bytes, progress?.bytesTotal ?? this.#bytesTotal);
    const sizes = { bytesDone: this.#place.bytes, bytesTotal: this.#bytesTotal };
    return { split: SPLIT, batch: progress?.batch ?? null, position: this.#place, skippedRows: 0, ...sizes };
  }

  async *#scan(signal: AbortSignal): AsyncGenerator<Progress> {
    const { read, kernel, snapshot, follows, cannotRebuild } = this.request;
    const database = await connect(this.#settings, this.context, signal);
    await database.connection.run(database.dialect.beginSnapshot);
    const table = await requireTable(database);
    const pairs = read.relation.columns.map((column, index) =>
      read.columns.includes(index) && !column.metadata ? pairUp(table, column) : undefined,
    );
    const columns = pairs.filter((pair) => pair !== undefined);
    let place = this.#place;
    const { bytes, lastKey } = place;
    const order = cannotRebuild && !follows && (bytes === 0 || lastKey) ? orderedKey(table) : undefined;
    const hints = this.#settings.pushesFilters ? read.hints : [];
    const conditions = [
      ...hints.flatMap((hint) => conditionOf(database, hint, (column) => pairs[column])?.sql ?? []),
      ...boundsConditions(database, table),
      ...(order && lastKey ? [following(database.dialect, order, JSON.parse(lastKey))] : []),
    ];
    const selected = [...columns, ...(order ?? []).map((remote) => ({ name: remote.name, type: STRING, remote }))];
    const decode = blockDecoder(table, selected, kernel, semanticsOf(this.context));
    const lines = database.dialect.lines(
      database.connection,
      { table, columns: selected, conditions, order },
      this.#settings,
    );
    const hasher = new Bun.CryptoHasher("sha256");
    let rows = 0;
    for await (const block of blocksOf(order ? lines : this.#unread(lines, hasher))) {
      const batch = decode(block);
      rows += batch.length;
      const keyTexts = batch.columns.slice(columns.length).map((column) => cellReader(column)(batch.length - 1));
      place = {
        bytes: place.bytes + block.length,
        digest: order || snapshot ? "" : hasher.update(block).copy().digest("base64"),
        lastKey: order ? JSON.stringify(keyTexts) : null,
        isWhole: false,
      };
      const declared = withRowtime(pickColumns(batch, [...columns.keys()]), read, this.context.clock.nowMs());
      yield { batch: declared, place, bytesTotal: Math.round(((place.bytes - bytes) * table.rows) / rows) };
    }
    if (!place.isWhole) yield { batch: null, place: { ...place, isWhole: true }, bytesTotal: place.bytes };
  }

  /** The bytes after those of the position. The hasher takes the others. */
  async *#unread(chunks: AsyncIterable<Uint8Array>, hasher: Bun.CryptoHasher): AsyncGenerator<Uint8Array> {
    const { bytes, digest } = this.#place;
    let left = bytes;
    for await (const chunk of chunks) {
      const known = Math.min(left, chunk.length);
      left -= known;
      hasher.update(chunk.subarray(0, known));
      if (known > 0 && left === 0 && hasher.copy().digest("base64") !== digest) throw this.#replaced();
      yield chunk.subarray(known);
    }
    if (left > 0) throw this.#replaced();
  }

  #replaced(): SourceReplacedError {
    return new SourceReplacedError(
      `Rows of '${this.request.table.name}' have changed in its database since they were read.`,
    );
  }
}
