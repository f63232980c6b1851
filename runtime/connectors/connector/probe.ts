import { Alarm } from "../../system/alarm.ts";
import type { Clock } from "../../system/clock.ts";
import type { InputWait } from "./source.ts";

/** `awaitInput` for a source that must be asked. A probe says whether a poll may find something, at much less cost than one. */
export async function probeEvery(
  clock: Clock,
  intervalMs: number,
  { signal, maxDelayMs }: InputWait,
  probe: () => boolean | Promise<boolean>,
): Promise<void> {
  const beatMs = Math.min(intervalMs, maxDelayMs);
  const alarm = new Alarm(clock);
  signal.addEventListener("abort", () => alarm.ring());
  // All readers keep the same beat, so that one waking of the thread serves them all.
  do await alarm.sleepUntil(beatMs * (Math.floor(clock.nowMs() / beatMs) + 1));
  while (!signal.aborted && !(await probe()));
}
