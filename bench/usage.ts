import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

/** The unit of the times in `/proc`. */
const TICKS_PER_SECOND = 100;

/** What one timed piece of work took. */
export interface Cost {
  readonly seconds: number;
  readonly cpuSeconds: number;
  readonly peakBytes: number;
  readonly writtenBytes: number;
}

/** What the operating system says that a process has used. */
export class Usage {
  constructor(private readonly processId: number) {}

  /** Of all its threads. */
  get cpuSeconds(): number {
    const [userTicks, systemTicks] = this.#proc("stat").split(") ")[1].split(" ").slice(11, 13).map(Number);
    return (userTicks + systemTicks) / TICKS_PER_SECOND;
  }

  /** Of the threads that are still running, added up by their names. */
  get cpuSecondsByThread(): Map<string, number> {
    const seconds = new Map<string, number>();
    for (const thread of readdirSync(`/proc/${this.processId}/task`)) {
      try {
        const [name, times] = ["comm", "schedstat"].map((file) => this.#proc(`task/${thread}/${file}`).trim());
        seconds.set(name, (seconds.get(name) ?? 0) + Number.parseInt(times, 10) / 1e9);
      } catch {
        // The thread has just ended.
      }
    }
    return seconds;
  }

  get memoryBytes(): number {
    return this.#field("status", "VmRSS") * 1024;
  }

  /** Since it started. */
  get peakMemoryBytes(): number {
    return this.#field("status", "VmHWM") * 1024;
  }

  get descriptors(): { readonly files: number; readonly sockets: number } {
    const folder = `/proc/${this.processId}/fd`;
    const all = readdirSync(folder).flatMap((name) => statSync(join(folder, name), { throwIfNoEntry: false }) ?? []);
    const sockets = all.filter((stats) => stats.isSocket()).length;
    return { files: all.length - sockets, sockets };
  }

  /** To disk. */
  get writtenBytes(): number {
    return this.#field("io", "write_bytes");
  }

  async costOf(work: () => Promise<unknown>): Promise<Cost> {
    const [writtenBefore, cpuBefore, startedMs] = [this.writtenBytes, this.cpuSeconds, performance.now()];
    await work();
    const seconds = (performance.now() - startedMs) / 1000;
    return {
      seconds,
      cpuSeconds: this.cpuSeconds - cpuBefore,
      peakBytes: this.peakMemoryBytes,
      writtenBytes: this.writtenBytes - writtenBefore,
    };
  }

  /** The share of a core that it takes, once the work before has had half that time to die down. */
  async idleShare(seconds: number): Promise<number> {
    await Bun.sleep(seconds * 500);
    const cost = await this.costOf(() => Bun.sleep(seconds * 1000));
    return cost.cpuSeconds / cost.seconds;
  }

  /** Compaction goes on in the background, and belongs to the work that caused it. */
  async untilIdle(): Promise<void> {
    for (let before = -Infinity; this.cpuSeconds - before > 0.025; await Bun.sleep(250)) before = this.cpuSeconds;
  }

  #proc(file: string): string {
    return readFileSync(`/proc/${this.processId}/${file}`, "utf8");
  }

  #field(file: string, name: string): number {
    const line = this.#proc(file)
      .split("\n")
      .find((one) => one.startsWith(`${name}:`));
    return Number.parseInt(line?.slice(name.length + 1) ?? "", 10);
  }
}
