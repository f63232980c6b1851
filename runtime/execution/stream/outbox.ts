/**
 * Exactly once for an INSERT job whose sink cannot prepare a commit and finish it after a crash, as a Kafka producer
 * cannot. The rows of a commit are saved with the job's checkpoint and sent afterwards, under the next version. After a
 * crash they are sent again unless the sink has that version. A materialized table needs none: it is its own log.
 */

import { type Batch, byteSize } from "../../../core/batch/batch.ts";
import type { SinkWriter } from "../../connectors/connector/sink.ts";
import type { StateRows } from "../../storage/state/log.ts";
import type { CommitOutput } from "../io/output.ts";

/** The version follows. */
const TABLE_PREFIX = "outbox.";

export class Outbox {
  #unsent: Batch[] = [];

  /** `version` is that of the last commit that had rows. */
  constructor(private version: number) {}

  /** Returns whether the rows of a checkpoint were an outbox's. */
  restore({ table, batch }: StateRows): boolean {
    if (table === TABLE_PREFIX + this.version) this.#unsent.push(batch);
    return table.startsWith(TABLE_PREFIX);
  }

  checkpoint(): StateRows[] {
    return this.#unsent.map((batch) => ({ table: TABLE_PREFIX + this.version, batch }));
  }

  begin(): CommitOutput {
    const size = { rows: 0, bytes: 0 };
    return {
      size,
      add: async (batch) => {
        this.#unsent.push(batch);
        size.rows += batch.length;
        size.bytes += byteSize(batch);
      },
      finish: async () => ({ segments: [], sinkState: size.rows > 0 ? ++this.version : this.version }),
    };
  }

  /** Once the commit is recorded, and at a restart. */
  async send(output: CommitOutput, sink: SinkWriter): Promise<void> {
    const rows = this.#unsent.splice(0);
    const published = sink.publishedVersion ?? 0;
    // A sink that is ahead after a restore would pass for having the rows that are yet to come.
    this.version = Math.max(this.version, published);
    if (rows.length === 0 || this.version === published) return;
    for (const batch of rows) await output.add(batch);
    await output.finish({ version: this.version, flushes: true, watermarkMs: -Infinity, ended: false });
    await sink.complete();
  }
}
