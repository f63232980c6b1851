/** Runs the fragments of a reader's scans over some of its batches, within bounds, on a thread that has other work too. */
import type { Batch } from "../../../core/batch/batch.ts";
import { buffersOf } from "../../../core/batch/buffers.ts";
import { type PrecomputedRows, Precomputer } from "../../../core/dataflow/precomputer.ts";
import type { Kernel } from "../../../core/kernel/kernel.ts";
import type { Fragment } from "../../../core/physical/fragments.ts";
import type { RelationRead } from "../../../core/plan/reads.ts";
import type { Semantics } from "../../../core/types/semantics.ts";
import { lapMs, PAUSE, turnTaker } from "../../system/turns.ts";
import type { Part } from "../../workers/task.ts";
import type { SourcePiece } from "../connector/source.ts";

/** It takes no further batch after so long, since a reader can neither commit nor stop while it waits. */
export const LONGEST_PRECOMPUTING_MS = 2000;
const MOST_OUTPUT_BYTES = 64 << 20;
/** The batch that is under way may take it this far past those bounds. */
const OVERRUN = 1.5;

export interface Precomputing extends Semantics {
  readonly read: RelationRead;
  readonly fragments: readonly Fragment[];
}

export class Precomputers {
  /** It is kept for its compiled expressions, unless it has failed. */
  #recent: { readonly work: Precomputing; readonly precomputer: Precomputer } | undefined;

  constructor(private readonly kernel: Kernel) {}

  /** The result covers the batches that it has taken, and is undefined for none. It throws as a `Precomputer` does. */
  async run(
    work: Precomputing,
    batches: AsyncIterable<Batch> | Iterable<Batch>,
    signal?: AbortSignal,
  ): Promise<PrecomputedRows | undefined> {
    using precomputer = this.#take(work);
    const [takeTurn, startedMs] = [turnTaker(), performance.now()];
    const usedShare = (): number =>
      Math.max(precomputer.bytes / MOST_OUTPUT_BYTES, (performance.now() - startedMs) / LONGEST_PRECOMPUTING_MS);
    let hasRows = false;
    lapMs();
    for await (const batch of batches) {
      hasRows = true;
      for (const _ of precomputer.add(batch, lapMs())) {
        await takeTurn();
        signal?.throwIfAborted();
        if (usedShare() > OVERRUN) throw new Error("One batch needs more than all of them may have");
      }
      if (usedShare() > 1) break;
      lapMs();
    }
    const rows = hasRows ? precomputer.finish() : undefined;
    this.#recent = { work, precomputer };
    return rows;
  }

  /** Work that another thread sends is a new copy each time. What is compiled for the one that is kept can be found again. */
  known(work: Precomputing): Precomputing {
    return this.#recent && Bun.deepEquals(this.#recent.work, work) ? this.#recent.work : work;
  }

  #take(work: Precomputing): Precomputer {
    const recent = this.known(work) === this.#recent?.work ? this.#recent : undefined;
    this.#recent = undefined;
    if (recent) return recent.precomputer;
    const { read, fragments, ...semantics } = work;
    const stopwatch = (): number => performance.now();
    return new Precomputer(fragments, read, { ...semantics, kernel: this.kernel, pause: PAUSE, stopwatch });
  }
}

/** Those that may move to the reader's thread. */
export function buffersOfPiece({ batch, precomputed }: Pick<SourcePiece, "batch" | "precomputed">): Part[] {
  return [...(batch ? [batch] : []), ...(precomputed?.outputs.map((output) => output.batch) ?? [])].flatMap(buffersOf);
}
