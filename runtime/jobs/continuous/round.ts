/**
 * One round of a diamond: the jobs upstream of a reader are stepped in turn to one source snapshot.
 *
 * The first job to read a source fixes its commit number or its positions for the rest.
 */
import { LIMITS } from "../../system/limits.ts";
import { Countdown } from "../../system/signals.ts";
import type { JobController } from "../controller/controller.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { ContinuousController } from "./controller.ts";

/** It keeps the reader and the upstream jobs from taking steps of their own. */
export interface Round extends Disposable {
  readonly haveArrived: boolean;
  /** Once the snapshot holds their tables, they need not wait for the reader. */
  releaseUpstream(): void;
}

/** A job's controller, or a query. */
type Reader = Pick<JobController, "inputTableIds"> & { readonly signal?: AbortSignal };

/** Undefined if it was given up for a job that has to stop, which must not wait for a slow step of another. */
export async function bringToSnapshot(
  reader: Reader,
  upstream: readonly ContinuousController[],
  snapshot: SourceSnapshot,
): Promise<Round | undefined> {
  using givingUp = new Countdown();
  const members = [reader, ...upstream];
  for (const { signal } of members) if (signal) givingUp.after(signal, LIMITS.stopJobMs);
  const { signal } = givingUp;
  using locks = new DisposableStack();
  const upstreamLocks = locks.use(new DisposableStack());
  // Every round takes its locks in one order, so none waits for another in a ring.
  const stepped = reader instanceof ContinuousController ? [reader, ...upstream] : upstream;
  for (const member of stepped.toSorted((a, b) => a.job.id.localeCompare(b.job.id))) {
    const lock = await member.stepping.acquire(signal).catch(() => undefined);
    if (!lock) return undefined;
    (member === reader ? locks : upstreamLocks).use(lock);
  }
  snapshot.fixReplicas(members.flatMap(({ inputTableIds }) => inputTableIds));
  let haveArrived = true;
  for (const one of upstream) haveArrived &&= await one.advanceTo(snapshot, signal);
  if (!haveArrived && signal.aborted) return undefined;
  const held = locks.move();
  return { haveArrived, releaseUpstream: () => upstreamLocks.dispose(), [Symbol.dispose]: () => held.dispose() };
}
