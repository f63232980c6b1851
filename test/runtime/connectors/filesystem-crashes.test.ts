/** The power fails at each step in turn, also during recovery. Every row must still be published exactly once. */
import { expect, test } from "bun:test";
import * as fs from "node:fs";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { fileTables } from "../../support/file-tables.ts";
import { openSink } from "../../support/sinks.ts";

const fileTable = fileTables();
const CHANGING_CALLS = ["write", "append", "truncate", "makeDirectory", "rename", "remove", "removeIfEmpty"];

class PowerFailure extends Error {}

/** After `steps` changes, a write is torn, half of what was not synced is lost, and nothing works any more. */
function failingDisk(steps: number) {
  const syncedSizes = new Map();
  const step = () => {
    if (steps-- > 0) return;
    for (const [path, synced] of syncedSizes) {
      if (fs.existsSync(path)) fs.truncateSync(path, Math.floor((synced + fs.statSync(path).size) / 2));
    }
    syncedSizes.clear();
    throw new PowerFailure();
  };
  const append = (path, parts) => {
    if (!syncedSizes.has(path)) syncedSizes.set(path, systemDisk.stat(path)?.size ?? 0);
    return systemDisk.append(path, parts);
  };
  const syncFile = (path) => {
    step();
    syncedSizes.delete(path);
  };
  const rename = (from, to) => {
    expect(syncedSizes.has(from)).toBe(false);
    systemDisk.rename(from, to);
  };
  const write = (path, parts) => {
    expect(fs.existsSync(path)).toBe(false);
    append(path, parts);
    syncFile(path);
  };
  const disk = { ...systemDisk, append, syncFile, rename, write, syncDirectory: step };
  for (const name of CHANGING_CALLS) {
    const call = disk[name];
    disk[name] = (...args) => {
      step();
      return call(...args);
    };
  }
  return { disk, step };
}

/** Goes on from the record. Returns whether it reached the end. */
async function run(table, commits, record, steps: number, settings = {}) {
  const { disk, step } = failingDisk(steps);
  try {
    const job = await openSink(table, { disk, state: record.state, ...settings });
    for (const { rows, ...commit } of commits.slice(record.commits)) {
      await job.write(rows);
      await job.prepare(commit);
      step();
      Object.assign(record, { state: job.state, commits: record.commits + 1 });
      await job.writer.complete();
    }
    return true;
  } catch (error) {
    if (error instanceof PowerFailure) return false;
    throw error;
  }
}

const linesOf = (commits) => commits.flatMap(({ rows }) => rows.map((row) => row.join("|"))).sort();
const OPTIONS = { "sink.partition-commit.policy.kind": "success-file" };
const BY_P = { partitionBy: ["p"] };

test.each([
  ["json", "20"],
  ["parquet", "300"],
])("a stream of %s", async (format, fileSize) => {
  const commits = [
    {
      rows: [
        [1, "a"],
        [2, "b"],
      ],
    },
    {
      rows: [
        [3, "a"],
        [4, "a"],
        [5, "a"],
        [6, "b"],
      ],
    },
    { rows: [[7, "c"]], flushes: true },
    { rows: [[8, "a"]], ended: true },
  ];
  let steps = 0;
  for (let isDone = false; !isDone; steps++) {
    const options = { ...OPTIONS, format, "sink.rolling-policy.file-size": fileSize };
    const { table, path, read, entries } = fileTable("n INT, p STRING", options, BY_P);
    fs.mkdirSync(path);
    const record = { state: null, commits: 0 };
    isDone = await run(table, commits, record, steps);
    const seen = await read();
    expect(linesOf(commits.slice(0, record.commits))).toEqual(expect.arrayContaining(seen));
    await run(table, commits, record, steps % 7);
    await run(table, commits, record, Infinity);
    expect((await read()).sort()).toEqual(linesOf(commits));
    expect(entries().filter((name) => !/^p=.\/part$/.test(name))).toEqual([
      "p=a/_SUCCESS",
      "p=b/_SUCCESS",
      "p=c/_SUCCESS",
    ]);
  }
  expect(steps).toBeGreaterThan(40);
});

test("an overwrite happens wholly or not at all", async () => {
  const outcomes = [];
  const old = [
    {
      rows: [
        [1, "a"],
        [2, "b"],
      ],
      flushes: true,
    },
    {
      rows: [
        [3, "a"],
        [4, "c"],
      ],
      ended: true,
    },
  ];
  const commits = [
    {
      rows: [
        [5, "a"],
        [6, "b"],
        [7, "d"],
      ],
      ended: true,
    },
  ];
  let steps = 0;
  for (let isDone = false; !isDone; steps++) {
    const { table, read, entries } = fileTable("n INT, p STRING", {}, BY_P);
    await run(table, old, { state: null, commits: 0 }, Infinity);
    isDone = await run(table, commits, { state: null, commits: 0 }, steps, { overwrite: [], writerId: "statement" });
    const seen = await read();
    expect(seen.includes("5|a") && (seen.includes("1|a") || seen.includes("3|a"))).toBe(false);
    // Nothing was recorded, and the next writer is another.
    await run(table, [], { state: null, commits: 0 }, steps % 5);
    await run(table, [], { state: null, commits: 0 }, Infinity);
    const outcome = (await read()).sort();
    if (outcomes.at(-1)?.join() !== outcome.join()) outcomes.push(outcome);
    if (outcomes.length > 1) expect(entries()).toHaveLength(4);
  }
  expect(outcomes).toEqual([linesOf(old), ["4|c", "5|a", "6|b", "7|d"]]);
});
