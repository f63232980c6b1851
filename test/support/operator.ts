/** Drives one operator as a dataflow would, checking the operator law at every step. */

import { expect } from "bun:test";
import { BATCH_ROWS, weightAt } from "../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../core/batch/values.ts";
import { createOperator } from "../../core/dataflow/operators.ts";
import { StateCache } from "../../core/dataflow/state-cache.ts";
import { lowerNode } from "../../core/physical/operators/registry.ts";
import { compareValues } from "../../core/types/value.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";
import { MemoryStorage } from "./memory-storage.ts";
import { seeded } from "./random.ts";

export const sortedRows = (rows) => rows.toSorted(compareValues);

export const fieldsOf = (types) => types.map((type, index) => ({ name: `c${index}`, type }));

/** A plan node that stands for an input. Only a `retract` one deletes. */
export function scanOf(types, changes = "retract", id = "input") {
  const fields = fieldsOf(types);
  const relation = { id, name: id, columns: fields, changes, key: [], stored: false, watermark: null };
  return { kind: "scan", relation, columns: [...types.keys()], fields };
}

/** What makes the operator of a logical node from its context. */
export const operatorOf =
  (node, semantics = {}, variants = "cheapest") =>
  (context) =>
    createOperator(lowerNode(node, variants), { ...context, ...semantics });

/** The sum of some batches. A delete must match a row that is there. */
export class Contents {
  #entries = new Map();
  /** How many changes it has taken. */
  changes = 0;

  add(batches) {
    for (const batch of batches) {
      if (batch.length === 0 || batch.length > 4 * BATCH_ROWS) throw new Error(`A batch has ${batch.length} rows`);
      rowsOf(batch).forEach((row, index) => {
        const key = JSON.stringify(row, (_, value) => (typeof value === "object" ? value : `${typeof value} ${value}`));
        const count = (this.#entries.get(key)?.count ?? 0) + weightAt(batch, index);
        if (weightAt(batch, index) === 0) throw new Error(`The row ${key} has no weight`);
        if (count < 0) throw new Error(`The delete of ${key} matches no row`);
        if (count === 0) this.#entries.delete(key);
        else this.#entries.set(key, { row, count });
      });
      this.changes += batch.length;
    }
  }

  /** Sorted, each as many times as it is there. */
  get rows() {
    return sortedRows([...this.#entries.values()].flatMap(({ row, count }) => Array(count).fill(row)));
  }
}

export class OperatorDriver {
  output = new Contents();
  counters = { lateRows: 0, skippedRows: 0 };
  watermarkMs = -Infinity;
  nowMs = 0;
  #saved = [];
  #cache;

  /**
   * `create` makes the operator from its context. `inputTypes` has the column types of each port. With a `MemoryStorage`,
   * the operator's tables are caches of that.
   */
  constructor(create, inputTypes, timeZone = "UTC", storage = undefined) {
    Object.assign(this, { create, inputTypes, timeZone, storage });
    this.restart();
  }

  /** Evicts what the budget says. */
  trim() {
    this.output.add(this.#cache?.trim(this.operator) ?? []);
    return this;
  }

  push(port, rows, weights) {
    this.trim();
    this.output.add(this.operator.push(port, batchOf(this.inputTypes[port], rows, weights)));
    return this;
  }

  advance(watermarkMs = this.watermarkMs, nowMs = this.nowMs) {
    Object.assign(this, { watermarkMs, nowMs });
    this.output.add(this.operator.advance?.(watermarkMs, nowMs) ?? []);
    return this;
  }

  /** Flushes and checkpoints, and returns all the output so far. */
  commit(whole = false) {
    this.advance();
    this.output.add(this.operator.flush?.() ?? []);
    if (whole) this.#saved = [];
    const written = this.#checkpoint(whole && !this.storage);
    if (this.storage) this.storage.commit(written);
    else this.#saved.push(...written);
    this.checkpointRows = written.reduce((sum, { batch }) => sum + batch.length, 0);
    return this.output.rows;
  }

  /** Goes on from the last commit with a new operator and a new kernel. */
  restart() {
    const { timeZone, counters } = this;
    this.kernel = newKernel();
    const context = { kernel: this.kernel, timeZone, counters, nowMs: () => this.nowMs, random: Math.random };
    this.operator = this.create(context);
    this.#cache = this.storage && new StateCache(this.kernel, this.storage);
    for (const [name, table] of Object.entries(this.operator.state ?? {}))
      this.#cache?.open(name, table, this.operator);
    for (const { table, batch } of this.#saved) this.operator.state[table].restore(batch);
    return this.advance();
  }

  get stateRows() {
    return Object.values(this.operator.state ?? {}).reduce((sum, table) => sum + table.rowCount, 0);
  }

  #checkpoint(whole) {
    return Object.entries(this.operator.state ?? {}).flatMap(([table, state]) =>
      Array.from(state.checkpoint(whole), (batch) => ({ table, batch })),
    );
  }
}

/**
 * Checks an operator against its naive twin under seeded inserts and deletes, with restarts between commits. Half the seeds
 * are played again with so little memory that its rows are evicted, at every step or at some.
 *
 * - `inputs`: for each port `{types, row(random, watermarkMs), appendOnly?, repeatShare?}`.
 * - `twin(tables, watermarkMs)`: the right output, from the rows of each port in arrival order.
 * - `watermarkStepMs`: if set, the watermark rises from 0 by up to this at each commit, and ends at Infinity.
 *   `row` must then make no late rows.
 */
export function checkAgainstTwin({ create, inputs, twin, seeds = 8, commits = 10, watermarkStepMs, timeZone }) {
  for (let round = 0; round < 1.5 * seeds; round++) {
    const seed = round % seeds;
    const random = seeded(seed);
    const storage = round < seeds ? undefined : new MemoryStorage();
    const evicts = () => {
      if (storage) storage.budgetBytes = seed % 2 === 0 || random.chance(0.3) ? 0 : Infinity;
    };
    const types = inputs.map((input) => input.types);
    const driver = new OperatorDriver(create, types, timeZone, storage);
    const tables = inputs.map(() => []);
    if (watermarkStepMs) driver.advance(0);
    for (let commit = 1; commit <= commits; commit++) {
      for (let pushes = random.below(4); pushes > 0; pushes--) {
        const port = random.below(inputs.length);
        const { rows, weights } = changeTable(tables[port], inputs[port], random, driver.watermarkMs);
        evicts();
        driver.push(port, rows, weights.every((weight) => weight === 1) ? undefined : weights);
      }
      evicts();
      driver.trim();
      if (watermarkStepMs) {
        driver.advance(commit === commits ? Infinity : driver.watermarkMs + random.below(watermarkStepMs + 1));
      }
      const rows = driver.commit(random.chance(0.2));
      const place = `seed ${seed}, commit ${commit}${storage ? ", evicting" : ""}`;
      expect(rows, place).toEqual(sortedRows(twin(tables, driver.watermarkMs)));
      if (random.chance(0.3)) driver.restart();
      if (random.chance(0.3)) expectIdle(driver);
    }
  }
}

function changeTable(table, input, random, watermarkMs) {
  const [rows, weights] = [[], []];
  const deleteShare = input.appendOnly ? 0 : random.pick([0, 0.3, 0.8]);
  for (let count = 1 + random.below(10); count > 0; count--) {
    if (table.length > 0 && random.chance(deleteShare)) {
      rows.push(...table.splice(random.below(table.length), 1));
      weights.push(-1);
    } else {
      const [row, weight] = [input.row(random, watermarkMs), random.chance(input.repeatShare ?? 0.1) ? 3 : 1];
      table.push(...Array(weight).fill(row));
      rows.push(row);
      weights.push(weight);
    }
  }
  return { rows, weights };
}

function expectIdle(driver) {
  const changes = driver.output.changes;
  driver.commit();
  expect(driver.output.changes, "the output of an idle commit").toBe(changes);
  expect(driver.checkpointRows, "the checkpoint of an idle commit").toBe(0);
}
