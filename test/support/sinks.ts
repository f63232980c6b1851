import { describe, expect, test } from "bun:test";
import { batchOf } from "../../core/batch/values.ts";
import { sinkOf } from "../../runtime/connectors/registry.ts";
import { contextOf, kernel } from "./sources.ts";

/** A writer as a job drives it. `state` is what the job has recorded, by way of JSON. */
export async function openSink(table, { state = null, overwrite = null, writerId = "writer", ...context } = {}) {
  const { columns } = table.schema;
  const request = { table, columns, writerId, kernel, state, overwrite };
  const writer = await sinkOf(table).open(request, contextOf(context));
  const types = columns.map(({ type }) => type);
  let version = writer.publishedVersion ?? 0;
  const job = {
    writer,
    state,
    write: (rows, weights = undefined) => writer.write(batchOf(types, rows, weights)),
    async prepare(commit = {}) {
      const defaults = { version: ++version, watermarkMs: -Infinity, ended: false, flushes: false };
      job.state = JSON.parse(JSON.stringify(await writer.prepare({ ...defaults, ...commit })));
    },
    async commit(commit = {}) {
      await job.prepare(commit);
      await writer.complete();
    },
    flush: () => job.commit({ flushes: true }),
  };
  return job;
}

export const CONTRACT_COLUMNS = "id INT NOT NULL, s STRING";

/**
 * What every sink does. `create` gives a new table of CONTRACT_COLUMNS and, if its destination keeps anything,
 * `read` for its visible changes in the form of `linesOf`.
 */
export function sinkContract(name: string, create, { isExactlyOnce = true } = {}): void {
  const start = async () => {
    const { table, read } = await create();
    await sinkOf(table).provide(table, contextOf());
    const expectLines = async (lines) => read && expect((await read()).sort()).toEqual(lines.toSorted());
    return { table, expectLines, job: await openSink(table) };
  };

  describe(`the sink ${name}`, () => {
    test("refuses an unknown option by name", async () => {
      const { table } = await create();
      expect(sinkOf(table).describe(table).warnings).toEqual([]);
      const misspelt = { ...table, options: { ...table.options, "sink.nonsense": "1" } };
      expect(() => sinkOf(table).describe(misspelt)).toThrow("'sink.nonsense'");
    });

    test("shows every row after a flush, and its state rests while no rows come", async () => {
      const { job, expectLines } = await start();
      await job.write([
        [1, "a"],
        [2, "é\n"],
      ]);
      await job.commit();
      await job.write([]);
      await job.write([[3, "a"]]);
      await job.flush();
      await expectLines(["1|a", "2|é\n", "3|a"]);
      const { state } = job;
      await job.commit();
      expect(job.state).toEqual(state);
      expect(job.writer.nextTimerMs?.()).toBeUndefined();
      await job.writer.close();
    });

    test("takes the changes that it says it takes", async () => {
      const { table, job, expectLines } = await start();
      const takesWeights = sinkOf(table).describe(table).takes === "retract";
      await job.write(
        [
          [1, "a"],
          [1, "a"],
        ],
        takesWeights ? [2, -1] : undefined,
      );
      await job.commit({ ended: true });
      await expectLines(["1|a", "1|a", ...(takesWeights ? ["(-1) 1|a"] : [])]);
      await job.writer.close();
    });

    if (!isExactlyOnce) return;
    test("completes what was recorded, and undoes the rest", async () => {
      const { table, job, expectLines } = await start();
      await job.write([[1, "recorded"]]);
      await job.prepare({ flushes: true });
      const second = await openSink(table, { state: job.state });
      await expectLines(["1|recorded"]);
      await second.write([[2, "lost"]]);
      await second.prepare({ flushes: true });
      await second.writer.close();
      const third = await openSink(table, { state: job.state });
      await third.write([[2, "again"]]);
      await third.flush();
      await expectLines(["1|recorded", "2|again"]);
      await third.writer.close();
    });
  });
}
