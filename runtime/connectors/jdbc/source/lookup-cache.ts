/** Keeps the rows of the keys that were looked up last, as Flink's partial cache does, in a kernel of its own. */

import { type Batch, type Column, pickColumns } from "../../../../core/batch/batch.ts";
import { splitNested } from "../../../../core/batch/nested.ts";
import { numbersFor, pick, rowsWhere, sortByBucket } from "../../../../core/batch/selection.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import { arraysOfRows } from "../../../../core/kernel/nesting.ts";
import { RowStore } from "../../../../core/kernel/row-store.ts";
import { concatSlots, NO_SLOT, type Slots } from "../../../../core/kernel/slots.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import type { Lookup } from "../../../../core/plan/nodes/plan.ts";
import { arrayOf, DOUBLE, rowOf, type SqlType } from "../../../../core/types/sql-type.ts";
import type { Clock } from "../../../system/clock.ts";
import { newKernel } from "../../../system/wasm-modules.ts";
import type { KeyReader } from "../../connector/source.ts";
import type { CacheSettings } from "../table/settings.ts";

/** Within a snapshot no row changes, so a cache cannot be wrong. */
export const SNAPSHOT_CACHE: CacheSettings = {
  maxRows: Infinity,
  afterWriteMs: Infinity,
  afterAccessMs: Infinity,
  keepsMissingKeys: true,
};

/** Whatever the options allow, a cache holds no more than about this. */
const CACHE_BYTES = 256 << 20;
/** A full cache shrinks to this share of its limit, so that it seldom has to sort its keys. */
const KEPT_SHARE = 7 / 8;

/** The columns of an entry, which its key follows. A turn counts the keys that were asked for before its last use. */
const [ROWS, WRITTEN_MS, USED_MS, TURN, KEY] = [0, 1, 2, 3, 4];

export class CachedKeyReader implements KeyReader {
  readonly #kernel = newKernel().withoutStateLimit();
  readonly #rowsType: SqlType;
  readonly #keyColumns: readonly number[];
  readonly #entries: RowStore;
  #turn = 0;

  constructor(
    private readonly reader: KeyReader,
    private readonly settings: CacheSettings,
    { relation, columns, keys }: Lookup,
    private readonly clock: Clock,
  ) {
    const fields = columns.map((column) => relation.columns[column]);
    this.#rowsType = arrayOf(rowOf(fields));
    this.#keyColumns = keys.map(({ right }) => right);
    this.#entries = new RowStore(this.#kernel, {
      types: [this.#rowsType, DOUBLE, DOUBLE, DOUBLE, ...this.#keyColumns.map((column) => fields[column].type)],
      key: keys.map((_, place) => KEY + place),
    });
  }

  async find(keys: Batch): Promise<Batch> {
    const { afterWriteMs, afterAccessMs, keepsMissingKeys } = this.settings;
    const nowMs = this.clock.nowMs();
    const slots = this.#entries.find(keys);
    const [writtenMs, usedMs] = this.#entries.read(slots, [WRITTEN_MS, USED_MS]).map(numbersOf);
    const unknown = rowsWhere(
      keys.length,
      (row) => slots[row] === NO_SLOT || nowMs - writtenMs[row] >= afterWriteMs || nowMs - usedMs[row] >= afterAccessMs,
    );
    const fetched = unknown.length > 0 ? await this.#fetch(gatherBatch(this.#kernel, keys, unknown), nowMs) : [];
    for (const [place, slot] of fetched.entries()) slots[unknown[place]] = slot;
    const uses = [doublesOf(slots, () => nowMs), doublesOf(slots, () => this.#turn++)];
    this.#entries.write(slots, [USED_MS, TURN], uses);

    const { entries, parts } = splitNested(this.#entries.read(slots, [ROWS])[0]);
    const isMissing = (row: number): boolean => entries?.[row] === entries?.[row + 1];
    if (!keepsMissingKeys) this.#entries.remove(pick(slots, rowsWhere(slots.length, isMissing)));
    this.#evict();
    return { length: parts[0].length, columns: splitNested(parts[0]).parts, weights: null };
  }

  close(): Promise<void> {
    return this.reader.close();
  }

  /** Returns the keys' entries. The rows of other keys are left out. */
  async #fetch(keys: Batch, nowMs: number): Promise<Slots> {
    const found = await this.reader.find(keys);
    const slots = this.#entries.findOrInsert(keys);
    const places = new Map<number, number>();
    for (let place = 0; place < slots.length; place++) places.set(slots[place], place);
    const owners = this.#entries
      .find(pickColumns(found, this.#keyColumns))
      .map((slot) => places.get(slot) ?? keys.length);
    const { rows, starts } = sortByBucket(owners, keys.length + 1);
    const grouped = gatherBatch(this.#kernel, found, rows.subarray(0, starts[keys.length]));
    const arrays = arraysOfRows(this.#kernel, this.#rowsType, grouped, starts.subarray(0, keys.length + 1));
    this.#entries.write(slots, [ROWS, WRITTEN_MS], [arrays, doublesOf(slots, () => nowMs)]);
    return slots;
  }

  #evict(): void {
    const { rowCount, bytes } = this.#entries;
    const most = Math.min(this.settings.maxRows, (rowCount * bufferBytes(CACHE_BYTES)) / bytes);
    if (!(rowCount > most)) return;
    const slots = concatSlots(this.#entries.scan());
    const turns = numbersOf(this.#entries.read(slots, [TURN])[0]);
    const oldestKept = turns.toSorted()[rowCount - Math.ceil(most * KEPT_SHARE)];
    this.#entries.remove(slots.filter((_, place) => turns[place] < oldestKept));
  }
}

function numbersOf({ values, length }: Column): Float64Array {
  return new Float64Array(values.buffer, values.byteOffset, length);
}

function doublesOf({ length }: Slots, next: () => number): Column {
  const values = new Uint8Array(numbersFor(length, next).buffer);
  return { type: DOUBLE, length, validity: null, values, offsets: null };
}
