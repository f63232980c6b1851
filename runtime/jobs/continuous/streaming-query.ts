/**
 * A SELECT that goes on: a continuous job whose output is its client. It has no record in the catalog and no checkpoint,
 * so however it ends, nothing is left of it.
 */

import type { Batch } from "../../../core/batch/batch.ts";
import { occupy } from "../../../core/limits.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import { uniqueKeys } from "../../../core/plan/properties.ts";
import { timedRelations } from "../../../core/plan/reads.ts";
import { rewriteUp } from "../../../core/plan/traverse.ts";
import { type Program, storedInputs, tableColumnsRead } from "../../catalog/jobs/program.ts";
import { requireFollowable } from "../../catalog/jobs/replicas.ts";
import type { StoredTable } from "../../catalog/objects/definitions.ts";
import type { StepResult, TableInput } from "../../execution/stream/job-messages.ts";
import { redefinedError } from "../../planner/resolver.ts";
import type { ChangelogCursor } from "../../services/changelog-cursor.ts";
import type { Changelogs } from "../../services/changelogs.ts";
import type { Services } from "../../services/services.ts";
import { newId } from "../../system/ids.ts";
import { LIMITS } from "../../system/limits.ts";
import { storedTable } from "../inputs/current-tables.ts";
import { type TableState, tableInput, tableStateAt } from "../inputs/table-input.ts";
import { type StepRequest, StreamDriver } from "./driver.ts";
import { ONE_SHARD } from "./shards.ts";

export interface Delivery {
  /** An empty batch, which is sent after each consistent state of the result. */
  readonly mark: Batch;
  /** The query ends once it has sent this many rows. */
  readonly finalRows: number;
  readonly signal: AbortSignal;
}

export class StreamingQuery {
  /** Set once a connector may have new input. */
  #isWoken = false;
  /** The ids of the stored tables that it has been told have completed. */
  readonly #completed = new Set<string>();
  /** By table id, the last watermark that it has been given. */
  readonly #relayedMs = new Map<string, number | undefined>();
  readonly #tables: readonly StoredTable[];

  constructor(
    private readonly services: Services,
    private readonly program: Program,
    /** The plan before its joins were chosen, so that no statistics decide which changes are updates. */
    private readonly written: Plan,
    /** Throws if the client may no longer read the query's tables. */
    private readonly checkRights: () => void,
  ) {
    this.#tables = storedInputs(program).map((id) => storedTable(services, id));
  }

  async *changes(changelogs: Changelogs, { mark, finalRows, signal }: Delivery): AsyncGenerator<Batch> {
    const { services } = this;
    using cursor = changelogs.openCursor(this.#tables, services.catalog.lastCommit, signal);
    cursor.resources.use(occupy("subscribers"));
    const wake = (): void => {
      this.#isWoken = true;
      cursor.wake();
    };
    const driver = new StreamDriver(services, { jobId: newId(), program: this.program, pool: "streams", wake });
    cursor.resources.defer(() => void driver.close());
    await driver.open({
      destination: null,
      checkpoints: [],
      positions: [],
      following: { cannotRebuild: true },
      shards: ONE_SHARD,
    });
    const key = this.#uniqueKey();
    for (let number = 1, sentRows = 0; ; number++) {
      this.checkRights();
      const upTo = number === 1 ? cursor.position : cursor.target;
      const step = { ...this.#step(number, cursor, upTo), key };
      const { promise, resolve } = Promise.withResolvers<StepResult>();
      yield* cursor.guarded(driver.stepToCaller(step, cursor.signal, resolve));
      const result = await promise;
      cursor.moveTo(upTo);
      if (number === 1 || result.rowsWritten > 0) yield mark;
      sentRows += result.rowsWritten;
      if (result.ended || sentRows >= finalRows) return;
      if (result.hasMore) continue;
      this.#isWoken = false;
      driver.watchSources();
      await this.#awaitInput(cursor, result.nextTimerMs);
    }
  }

  /** A materialized table may have a key that it does not declare, and so no plan relies on. */
  #uniqueKey(): readonly number[] | undefined {
    const withStoredKey = (node: Plan): Plan => {
      if (node.kind !== "scan") return node;
      const key = this.#tables.find(({ id }) => id === node.relation.id)?.layout.key;
      return key ? { ...node, relation: { ...node.relation, key } } : node;
    };
    return uniqueKeys(rewriteUp(this.written, withStoredKey))[0];
  }

  /** Waits until a stored table changes, completes or passes on a watermark, a connector may have new input, or the timer fires. */
  async #awaitInput(cursor: ChangelogCursor, timerMs: number): Promise<void> {
    const { catalog, machine } = this.services;
    const hasMoved = ({ id }: StoredTable): boolean => {
      const { ended, relayedMs } = this.#stateOf(id, catalog.lastCommit);
      return (ended && !this.#completed.has(id)) || relayedMs !== this.#relayedMs.get(id);
    };
    while (cursor.isCaughtUp && !this.#tables.some(hasMoved) && !this.#isWoken && machine.clock.nowMs() < timerMs) {
      this.checkRights();
      cursor.moveTo(catalog.lastCommit);
      await cursor.sleepUntil(timerMs);
    }
  }

  /** The end of a table's present files closes the windows of a query over it. Any other query follows it on. */
  #stateOf(tableId: string, commitNumber: number): TableState {
    const state = tableStateAt(this.services.catalog, tableId, commitNumber);
    const isTimed = timedRelations(this.program.plan).has(tableId);
    return { ...state, isAtEnd: false, ...(isTimed ? { ended: state.isAtEnd } : { relayedMs: undefined }) };
  }

  #step(number: number, cursor: ChangelogCursor, upTo: number): StepRequest {
    const { catalog, machine } = this.services;
    if (cursor.redefined) throw redefinedError(cursor.redefined);
    const tables: Record<string, TableInput> = {};
    for (const table of this.#tables) {
      const { id, layout } = table;
      requireFollowable(catalog, id, () => tableColumnsRead(this.program, id));
      const input = tableInput(catalog, table, this.#stateOf(id, upTo), number === 1 ? undefined : cursor.position);
      const commits = "commits" in input ? input.commits : [];
      // The plan relies on an input that only grows, and on one that has ended staying so.
      const takesBack = layout.changes === "append" && commits.some(({ removed }) => removed.length > 0);
      if (takesBack || (this.#completed.has(id) && commits.length > 0)) throw redefinedError(table);
      if (input.ended) this.#completed.add(id);
      this.#relayedMs.set(id, input.relayedMs);
      tables[id] = input;
    }
    return {
      number,
      tables,
      partitions: new Map(),
      deadlineMs: machine.clock.nowMs() + LIMITS.streamingStepMs,
      until: new Map(),
      replays: false,
      commit: { version: upTo, flushes: false },
    };
  }
}
