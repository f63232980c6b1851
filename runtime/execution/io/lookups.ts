/** Serves the lookup joins of a job or a query. Their dataflow cannot await, so it pauses until the rows have come. */

import type { Batch } from "../../../core/batch/batch.ts";
import { concatBatches } from "../../../core/batch/reshape.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import type { Lookup } from "../../../core/plan/nodes/plan.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { SqlType } from "../../../core/types/sql-type.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import type { KeyReader } from "../../connectors/connector/source.ts";
import { sourceOf } from "../../connectors/registry.ts";
import type { SegmentContext } from "../../storage/tables/segment.ts";
import { readSnapshot, type TableVersion } from "../../storage/tables/table-reader.ts";
import { within } from "../../system/clock.ts";
import { PAUSE } from "../../system/turns.ts";

/** How often whoever waits gets the chance to stop. */
const LONGEST_WAIT_MS = 100;

export class Lookups implements AsyncDisposable {
  readonly #readers = new Map<Lookup, KeyReader>();
  #awaited: Promise<unknown> | undefined;

  constructor(
    private readonly context: SegmentContext,
    private readonly options: Semantics & {
      readonly snapshot: boolean;
      tableOf(relation: string): ConnectorTable | undefined;
      versionOf(relation: string): TableVersion;
    },
  ) {}

  /** An operator's `lookUp`. */
  readonly find = (lookup: Lookup, keys: Batch): Generator<Batch, Batch> => this.#find(lookup, keys);

  *#find(lookup: Lookup, keys: Batch): Generator<Batch, Batch> {
    const types = lookup.columns.map((column) => lookup.relation.columns[column].type);
    if (keys.length === 0) return batchOf(types, []);
    let outcome = undefined as PromiseSettledResult<Batch> | undefined;
    const finding = lookup.relation.stored
      ? this.#allRows(lookup, types)
      : this.#readers.getOrInsertComputed(lookup, () => this.#open(lookup)).find(keys);
    const awaited = Promise.allSettled([finding]).then((outcomes) => {
      [outcome] = outcomes;
    });
    while (!outcome) {
      this.#awaited = awaited;
      yield PAUSE;
    }
    this.#awaited = undefined;
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  }

  /** What the dataflow has paused for, if that is a lookup. */
  arrival(): Promise<unknown> | undefined {
    return this.#awaited && within(this.#awaited, LONGEST_WAIT_MS);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const reader of this.#readers.values()) await reader.close();
  }

  /** A stored table is looked up only as a test's stand-in, which is small. The join picks out the rows that match. */
  async #allRows({ relation, columns }: Lookup, types: readonly SqlType[]): Promise<Batch> {
    const { context, options } = this;
    const batches = readSnapshot(context, options.versionOf(relation.id), { relation, columns, hints: [] }, options);
    return concatBatches([batchOf(types, []), ...(await Array.fromAsync(batches))]);
  }

  #open(lookup: Lookup): KeyReader {
    const { kernel, ...machine } = this.context;
    const table = this.options.tableOf(lookup.relation.id);
    const request = table && { table, lookup, kernel, snapshot: this.options.snapshot };
    const reader =
      request && sourceOf(request.table).openByKey?.(request, { ...machine, ...semanticsOf(this.options) });
    if (!reader) throw new UserError(`The connector of '${lookup.relation.name}' can no longer look rows up.`);
    return reader;
  }
}
