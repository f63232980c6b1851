/** The main thread's side of the catalog's writer. It makes one call at a time. */
import type { Disk } from "../../system/disk.ts";
import { LIMITS } from "../../system/limits.ts";
import { ThreadWorker } from "../../workers/thread-worker.ts";
import { InlineWorker, type TaskWorker } from "../../workers/worker.ts";
import { createWriterTasks, type Transaction, valueBytesOf, type WriterSetup, type WriterTasks } from "./writer.ts";

/** The build defines this as the place of `writer-main.ts` inside the binary. */
declare const WRITER_ENTRY: string | undefined;

export class CatalogWriter {
  readonly #worker: TaskWorker<WriterTasks>;
  /** Since the last checkpoint. The log's file cannot tell, as it keeps its size when the log starts afresh. */
  #logged = { writes: 0, valueBytes: 0 };

  /** It opens the file at its first commit. */
  constructor(setup: WriterSetup, disk: Disk, hasThread: boolean) {
    const entry = typeof WRITER_ENTRY === "string" ? WRITER_ENTRY : new URL("./writer-main.ts", import.meta.url).href;
    this.#worker = hasThread
      ? new ThreadWorker({ entry, setup: () => setup }, { idleMs: null })
      : new InlineWorker(async () => createWriterTasks(setup, disk));
    this.#worker.start();
  }

  async commit(transaction: Transaction): Promise<void> {
    const failure = await this.#worker.call("commit", transaction);
    if (failure) throw Object.assign(new Error(failure.message), { code: failure.code });
    this.#logged.writes += transaction.writes.length;
    for (const write of transaction.writes) this.#logged.valueBytes += valueBytesOf(write);
  }

  /** No connection may be holding a snapshot. If it fails, the log grows until the next try. */
  async checkpointIfDue(): Promise<void> {
    if (this.#logged.writes < LIMITS.catalogLogWrites && this.#logged.valueBytes < LIMITS.catalogLogBytes) return;
    this.#logged = { writes: 0, valueBytes: 0 };
    await this.#worker.call("checkpoint", undefined).catch(() => {});
  }

  async disconnect(): Promise<void> {
    await this.#worker.call("disconnect", undefined);
  }

  /** Ends the thread. */
  [Symbol.dispose](): void {
    this.#worker.close();
  }
}
