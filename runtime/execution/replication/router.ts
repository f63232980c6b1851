/** Takes the changes that a slot sends to the tables that follow them. A table that cannot take one is stopped, and the others go on. */

import { DecodeError } from "../../../core/formats/format/decoder.ts";
import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { Relation } from "../../../core/formats/postgres/pgoutput.ts";
import { TupleDecoder } from "../../../core/formats/postgres/tuples.ts";
import { bufferBytes } from "../../../core/memory.ts";
import { badValue } from "../../connectors/postgres-cdc/fitness.ts";
import { readRulesOf } from "../../connectors/postgres-cdc/out-of-range.ts";
import { KeyIndexes } from "../../storage/tables/key-index.ts";
import type { Segment, SegmentContext } from "../../storage/tables/segment.ts";
import { LIMITS } from "../../system/limits.ts";
import type { OpenSlot, SlotStepResult } from "./messages.ts";
import { ReplicaChanges } from "./replica-changes.ts";

type Table = OpenSlot["tables"][number];

/** The way from one relation to one table. It has no decoder if the relation is not what the table's snapshot saw. */
interface Route {
  readonly table: Table;
  readonly decoder: TupleDecoder | undefined;
}

export class Router {
  /** Set for each step. */
  askForStored: (tableId: string) => Promise<readonly Segment[]> = async () => [];
  /** By table, the relations whose changes are its own. */
  readonly #relations: Map<Table, Set<number>>;
  /** For the values that updates leave out. It is emptied when none has been needed for a while. */
  readonly #indexes: KeyIndexes;
  #idleTimer: Timer | undefined;
  /** By the oid of a relation. */
  readonly #routes = new Map<number, Route[]>();
  /** Those whose decoders hold tuples. */
  readonly #busy = new Set<Route>();
  #changes = new Map<Table, ReplicaChanges>();
  #stopped = new Map<string, string | null>();
  #hasNewPartition = false;

  constructor(
    private readonly context: SegmentContext,
    tables: readonly Table[],
  ) {
    this.#indexes = new KeyIndexes(context);
    this.#relations = new Map(tables.map((table) => [table, new Set(table.shape.leaves.map(({ oid }) => oid))]));
  }

  /** Whether it may be a partition that has been added to one of the tables. */
  mayBeNewPartition(oid: number): boolean {
    const isKnown = this.#relations.entries().some(([{ shape }, oids]) => shape.oid === oid || oids.has(oid));
    return !isKnown && !this.#routes.has(oid) && this.#relations.keys().some(({ shape }) => shape.kind === "p");
  }

  addPartition(oid: number, ancestors: readonly number[]): void {
    for (const [{ shape }, oids] of this.#relations) {
      if (!ancestors.includes(shape.oid)) continue;
      oids.add(oid);
      this.#hasNewPartition = true;
    }
  }

  /** `read` holds all the messages so far, here and below. */
  describe(relation: Relation, read: Buffer): void {
    if (this.#routes.get(relation.oid)?.some((route) => this.#busy.has(route))) this.decode(read);
    const routes = [...this.#relations]
      .filter(([{ shape }, oids]) => shape.oid === relation.oid || oids.has(relation.oid))
      .map(([table]) => {
        const { fields, key } = table.declared;
        return {
          table,
          decoder: fits(relation, table)
            ? new TupleDecoder(this.context.kernel, fields, key, relation, readRulesOf(table.declared))
            : undefined,
        };
      });
    this.#routes.set(relation.oid, routes);
  }

  change(oid: number, commitLsn: Lsn, commitMs: number, bytes: Buffer, message: number): void {
    for (const route of this.#routes.get(oid) ?? []) {
      const { table, decoder } = route;
      if (commitLsn < table.nextLsn) continue;
      if (!decoder) this.#stop(table, null);
      else if (decoder.isEmpty) this.#busy.add(route);
      decoder?.add(bytes, message, commitMs);
    }
  }

  /** Nothing tells which rows were in a partition, so a table that keeps some of its partitions is copied again. */
  truncate(oids: readonly number[], commitLsn: Lsn, read: Buffer): void {
    this.decode(read);
    const truncated = new Set(oids);
    for (const [table, own] of this.#relations) {
      const isWhole = truncated.has(table.shape.oid) || (own.size > 0 && own.isSubsetOf(truncated));
      if (commitLsn < table.nextLsn) continue;
      if (isWhole) this.#changesOf(table).empty();
      else if (!own.isDisjointFrom(truncated)) this.#stop(table, null);
    }
  }

  /** Turns the tuples that have been noted into batches. It must be called before their bytes move. */
  decode(read: Buffer): void {
    if (this.#busy.size === 0) return;
    const { kernel } = this.context;
    kernel.call(() => {
      const messages = kernel.put(read);
      // The last value ends with the bytes, and a reader of numbers would go on past them.
      kernel.bytesAt(messages + read.length, 1)[0] = 0;
      for (const [table, routes] of Map.groupBy(this.#busy, (route) => route.table)) {
        try {
          const parts = routes.map(({ decoder }) => (decoder as TupleDecoder).take(messages));
          if (this.#relations.has(table)) this.#changesOf(table).add(parts);
        } catch (error) {
          this.#stopAt(table, error);
        }
      }
    });
    this.#busy.clear();
  }

  /** Writes the changes of the largest tables, until those that wait fit in memory. */
  async makeRoom(): Promise<void> {
    const waiting = [...this.#changes].sort(([, a], [, b]) => b.waitingBytes - a.waitingBytes);
    let bytes = waiting.reduce((sum, [, { waitingBytes }]) => sum + waitingBytes, 0);
    for (const [table, changes] of waiting) {
      if (bytes < bufferBytes(LIMITS.replicatedBytes)) return;
      bytes -= changes.waitingBytes;
      await changes.write().catch((error) => this.#stopAt(table, error));
    }
  }

  /** Ends a step. */
  async finish(): Promise<Pick<SlotStepResult, "writes" | "stopped" | "hasNewPartition">> {
    for (const [table, changes] of this.#changes) await changes.write().catch((error) => this.#stopAt(table, error));
    const writes = new Map(
      [...this.#changes].map(([{ id }, { segments, isEmptied }]) => [id, { segments, isEmptied }]),
    );
    const result = { writes, stopped: this.#stopped, hasNewPartition: this.#hasNewPartition };
    [this.#changes, this.#stopped, this.#hasNewPartition] = [new Map(), new Map(), false];
    return result;
  }

  /** Removes what a step that has failed had written. */
  abandon(): void {
    for (const changes of this.#changes.values()) changes.empty();
  }

  close(): void {
    clearTimeout(this.#idleTimer);
    this.#indexes.clear();
  }

  #changesOf(table: Table): ReplicaChanges {
    return this.#changes.getOrInsertComputed(
      table,
      () => new ReplicaChanges(this.context, this.#indexes, table, () => this.#storedOf(table)),
    );
  }

  #storedOf({ id }: Table): Promise<readonly Segment[]> {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => this.#indexes.clear(), LIMITS.replicaIndexIdleMs).unref();
    return this.askForStored(id);
  }

  #stopAt(table: Table, error: unknown): void {
    if (!(error instanceof DecodeError)) throw error;
    this.#stop(table, badValue(table.declared, error));
  }

  /** It loses the step's earlier changes too, as they may be part of a transaction. */
  #stop(table: Table, error: string | null): void {
    if (!this.#relations.delete(table)) return;
    this.#changes.get(table)?.empty();
    this.#changes.delete(table);
    this.#stopped.set(table.id, error);
    for (const [oid, routes] of this.#routes) {
      const others = routes.filter((route) => route.table !== table);
      this.#routes.set(oid, others);
    }
  }
}

function fits({ columns, hasOldRows }: Relation, { declared: { fields, key }, shape }: Table): boolean {
  const hasColumns = fields.every((field, index) =>
    columns.some(({ name, typeOid }) => name === field.name && typeOid === shape.columns[index].typeOid),
  );
  return (
    hasColumns && (hasOldRows || (key.length > 0 && columns.every(({ name, isKey }) => isKey === key.includes(name))))
  );
}
