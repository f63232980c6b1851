/** A slot's stream, which stays open on a worker between steps. After a call that has failed, it can only be closed. */

import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { OpenSlot, SlotStep, SlotStepResult } from "../../execution/replication/messages.ts";
import type { Services } from "../../services/services.ts";
import type { Lease } from "../../services/workers.ts";
import type { SegmentDraft } from "../../storage/tables/segment.ts";
import { LIMITS } from "../../system/limits.ts";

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
