/** A slot's stream, which stays open on a worker between steps. After a call that has failed, it can only be closed. */

import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { SlotJob } from "../../catalog/jobs/job.ts";
import type { ReplicaTable } from "../../catalog/jobs/replicas.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import type { OpenSlot, SlotStep, SlotStepResult } from "../../execution/replication/messages.ts";
import type { Services } from "../../services/services.ts";
import type { Lease } from "../../services/workers.ts";
import type { SegmentDraft } from "../../storage/tables/segment.ts";
import { LIMITS } from "../../system/limits.ts";
import { type SlotSnapshot, targetOf } from "./slot-snapshot.ts";

/** For the tables that are current, and those that a snapshot is landing. It is undefined until the first one ends. */
export function streamRequestOf(
  { id: jobId, replicas, progress }: SlotJob,
  options: Options,
  all: readonly ReplicaTable[],
  snapshot: SlotSnapshot | undefined,
): OpenSlot | undefined {
  const position = progress.slot ?? snapshot?.result?.position;
  if (!position) return undefined;
  const current = all.flatMap((table) => {
    const { shape, fromLsn } = replicas[table.id] ?? {};
    return shape && fromLsn !== undefined ? { ...targetOf(table, shape), shape, fromLsn, nextLsn: position.lsn } : [];
  });
  const landing = (snapshot?.copies ?? []).map(([table, { shape, fromLsn }]) => ({
    ...targetOf(table, shape),
    shape,
    fromLsn,
    nextLsn: fromLsn,
  }));
  return { jobId, options, position, wasStreamed: progress.slot !== undefined, tables: [...current, ...landing] };
}

export class SlotStream {
  /** Whether a step may find something. */
  hasInput = true;
  readonly #lease: Lease;
  #wait: AbortController | undefined;

  constructor(
    services: Services,
    readonly request: OpenSlot,
  ) {
    this.#lease = services.workers.lease();
  }

  open(signal: AbortSignal): Promise<void> {
    return this.#lease.worker.call("openSlot", this.request, { signal });
  }

  /** Whether it follows these tables and no others, in their folders and from their present snapshots. */
  serves(wanted: OpenSlot): boolean {
    const essenceOf = ({ options, tables }: OpenSlot): unknown => [
      options,
      new Map(tables.map(({ id, fromLsn, layout }) => [id, `${fromLsn} ${layout.directory}`])),
    ];
    return Bun.deepEquals(essenceOf(this.request), essenceOf(wanted));
  }

  /** `rowsOf` gives a table's segments, which must stay until the step ends. */
  async step(
    step: Omit<SlotStep, "jobId">,
    signal: AbortSignal,
    rowsOf: (tableId: string) => readonly SegmentDraft[],
  ): Promise<SlotStepResult> {
    const { worker } = this.#lease;
    const { jobId } = this.request;
    this.#endWait();
    const onEvent = (tableId: string): Promise<void> => worker.call("supplyRows", { jobId, segments: rowsOf(tableId) });
    const result = await worker.call("stepSlot", { jobId, ...step }, { signal, onEvent });
    this.hasInput = result.hasMore;
    return result;
  }

  /** Has the worker wait for the server. A wait that fails counts as input, as the step that follows says what is wrong. */
  watch(acknowledgedLsn: Lsn, wake: () => void): void {
    if (this.#wait || this.hasInput) return;
    const wait = new AbortController();
    this.#wait = wait;
    const end = (): void => {
      if (wait.signal.aborted) return;
      this.#wait = undefined;
      this.hasInput = true;
      wake();
    };
    this.#lease.worker
      .call("awaitSlot", { jobId: this.request.jobId, acknowledgedLsn }, { signal: wait.signal })
      .then(end, end);
  }

  async close(): Promise<void> {
    this.#endWait();
    const { jobId } = this.request;
    const closing = this.#lease.worker.call("closeSlot", { jobId }, { signal: AbortSignal.timeout(LIMITS.stuckMs) });
    this.#lease[Symbol.dispose]();
    await closing.catch(() => {});
  }

  #endWait(): void {
    this.#wait?.abort();
    this.#wait = undefined;
  }
}
