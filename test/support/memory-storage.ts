/** State storage in a kernel of its own. Reads come a few rows at a time, so that small tests go through several rounds. */

import { pickColumns } from "../../core/batch/batch.ts";
import { RowStore } from "../../core/kernel/row-store.ts";
import { concatSlots, NO_SLOT } from "../../core/kernel/slots.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";

export class MemoryStorage {
  rowsRead = 0;
  /** How many rows are stashed now. */
  rowsStashed = 0;
  #kernel = newKernel();
  #tables = new Map();
  #earliest = new Map();
  #committed = [];
  #uncommitted = [];

  constructor(budgetBytes = 0, batchRows = 3) {
    Object.assign(this, { budgetBytes, batchRows });
  }

  /** The table is as it was at the last commit. */
  open(name, { types, key, signedZeros, group, order }) {
    this.#uncommitted = this.#uncommitted.filter(({ table }) => table !== name);
    this.#tables.get(name)?.release();
    const store = new RowStore(this.#kernel, { types, key, signedZeros, indexes: group ? [{ group, order }] : [] });
    this.#tables.set(name, store);
    for (const changes of this.#committed) if (changes.table === name) this.#apply(changes);
    const [index] = store.indexes;
    const walk = (keys, limit) => index.walk(index.first(index.findGroups(keys)), { limit });
    return {
      isLogged: false,
      rowCount: store.rowCount,
      earliestMs: this.#earliest.get(name)?.committed ?? [],
      keepEarliest: (read) => Object.assign(this.#earliest.getOrInsert(name, {}), { read }),
      get: (keys) =>
        this.#read(
          store,
          store.find(keys).filter((slot) => slot !== NO_SLOT),
        ),
      groups: (keys, limit) => this.#read(store, concatSlots(walk(keys, limit).map(({ slots }) => slots))),
      scan: () => this.#read(store, concatSlots(store.scan())),
      write: (batches) => this.#write(Array.from(batches, (batch) => ({ table: name, batch }))),
    };
  }

  stash(batch) {
    this.rowsStashed += batch.length;
    return {
      read: () => batch,
      drop: () => {
        this.rowsStashed -= batch.length;
      },
    };
  }

  /** Takes a checkpoint's `{table, batch}` changes, and adopts all that was written before them. */
  commit(checkpoint) {
    this.#write([...checkpoint]);
    this.#committed.push(...this.#uncommitted.splice(0));
    for (const earliest of this.#earliest.values()) earliest.committed = earliest.read();
  }

  #write(changes) {
    for (const change of changes) this.#apply(change);
    this.#uncommitted.push(...changes);
  }

  #apply({ table, batch }) {
    const store = this.#tables.get(table);
    const slots = store.findOrInsert(pickColumns(batch, store.key));
    const others = [...batch.columns.keys()].filter((column) => !store.key.includes(column));
    if (batch.weights) store.remove(slots);
    else store.write(slots, others, pickColumns(batch, others).columns);
  }

  *#read(store, slots) {
    const batches = [];
    for (let start = 0; start < slots.length; start += this.batchRows) {
      const piece = slots.subarray(start, start + this.batchRows);
      batches.push({ length: piece.length, columns: store.read(piece), weights: null });
    }
    for (const batch of batches) {
      this.rowsRead += batch.length;
      yield batch;
    }
  }
}
