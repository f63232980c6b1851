import { expect, test } from "bun:test";
import { valuesOf } from "../../../core/batch/values.ts";
import { BIGINT, STRING } from "../../../core/types/sql-type.ts";
import { LIMITS } from "../../../runtime/limits.ts";
import { openSource } from "../../../runtime/refresh/read-ahead.ts";
import { systemClock } from "../../../runtime/system/clock.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { newKernel } from "../../../runtime/system/kernel-module.ts";
import { ThreadLane } from "../../../runtime/workers/lane.ts";
import { addFile, scratchFolder } from "../../support/engine.ts";

const PADDING = "x".repeat(1000);
const ROWS = Math.ceil((1.5 * LIMITS.readAheadBytes) / PADDING.length);
const lines = (from, count) => Array.from({ length: count }, (_, index) => `${from + index},${PADDING}`);

/** A reader of a backlog of two files, with the tasks that it has given its second thread. */
function backlog(secondFile) {
  const folder = scratchFolder();
  addFile(`${folder}/in/1`, lines(0, ROWS));
  addFile(`${folder}/in/2`, secondFile);
  const paths = { workingDirectory: folder, dataDirectory: `${folder}/data`, allowed: null };
  const tasks = [];
  const sideLane = new (class extends ThreadLane {
    dispatch(task, ...rest) {
      tasks.push(task);
      return task === "ready" ? Promise.resolve() : super.dispatch(task, ...rest);
    }
  })(paths, null);
  const columns = [
    { name: "n", type: BIGINT },
    { name: "padding", type: STRING },
  ];
  const schema = { columns: columns.map((column) => ({ ...column, kind: "physical" })) };
  const table = { name: "t", schema, partitionBy: [], options: { connector: "filesystem", path: "in", format: "csv" } };
  const read = { relation: { id: "t", name: "t", columns, changes: "append", key: [] }, columns: [0], hints: [] };
  const context = { disk: systemDisk, clock: systemClock, paths, sideLane, kernel: newKernel() };
  const reader = openSource(context, { table, read, snapshot: false, positions: new Map(), timeZone: "UTC" });
  return { reader, tasks, [Symbol.asyncDispose]: () => reader.close().then(() => sideLane.close()) };
}

test("a backlog moves to the second thread and back, with each row once and in order", async () => {
  await using source = backlog(lines(ROWS, 10));
  const numbers = [];
  for (const limit of [ROWS / 2, Infinity]) {
    for await (const { batch, holdsWatermark } of source.reader.poll()) {
      if (batch) numbers.push(...valuesOf(batch.columns[0]).map(Number));
      expect(holdsWatermark).toBe(true);
      if (numbers.length > limit) break;
    }
    expect(source.reader.ended).toBe(limit === Infinity);
  }
  expect(source.tasks).toEqual(["ready", "poll"]);
  expect(numbers).toEqual(Array.from({ length: ROWS + 10 }, (_, index) => index));
});

test("a bad record met on the second thread still has its place", async () => {
  await using source = backlog(["1,a", "oops,b"]);
  await expect(Array.fromAsync(source.reader.poll())).rejects.toThrow(/in\/2.*line 2/);
  expect(source.tasks).toContain("poll");
});
