import { expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { Dataflow } from "../../../core/dataflow/dataflow.ts";
import { lower } from "../../../core/physical/lower.ts";
import * as build from "../../../core/plan/build.ts";
import { ROWTIME } from "../../../core/plan/nodes/relation.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import * as T from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { Contents, fieldsOf, scanOf } from "../../support/operator.ts";

class Job {
  output = new Contents();
  nowMs = 0;
  saved = [];

  constructor(plan, options) {
    Object.assign(this, { plan, options });
    this.restart();
  }

  restart() {
    const options = { kernel: newKernel(), timeZone: "UTC", nowMs: () => this.nowMs, random: Math.random };
    this.dataflow = new Dataflow(lower(this.plan), options);
    for (const { table, batch } of this.saved) this.dataflow.restore(table, batch);
    return this;
  }

  push(id, rows, origin = { unreadFromMs: Infinity }) {
    const { relation, columns } = this.dataflow.reads.find((read) => read.relation.id === id);
    const types = columns.map((column) => relation.columns[column].type);
    this.output.add(this.dataflow.push(id, batchOf(types, rows), origin));
    return this;
  }

  drained(id, poll) {
    this.output.add(this.dataflow.drained(id, { ended: false, ...this.options, ...poll }));
    return this;
  }

  commit() {
    this.output.add(this.dataflow.flush());
    this.written = [...this.dataflow.checkpoint(() => false)];
    this.saved.push(...this.written);
    return this.output.rows;
  }
}

const time = T.timestampLtz(3);
const at = (...times) => times.map((ms) => [BigInt(ms) * 1_000_000n]);

function events(id, metadata) {
  const relation = { ...scanOf([time], "append", id).relation, watermark: columnRef(0, time) };
  return { ...build.scan({ ...relation, columns: [{ name: "t", type: time, metadata }] }), watermarked: true };
}

/** The times in each closed window of 10 ms. */
function closedWindows(input) {
  const windows = build.window(input, { shape: "hop", time: 0, sizeMs: 10, stepMs: 10, offsetMs: 0 });
  const closes = { column: 2, delayMs: -1, local: true };
  const all = { ranking: "RANK", partition: [2], order: [], first: 1, last: 1, emitsRank: false };
  return build.pick(build.rank(windows, { ...all, closes }), [0]);
}

test("a relation's batches reach all its scans, each with its own columns", () => {
  const { relation } = scanOf([T.INT, T.STRING, T.INT]);
  const job = new Job(build.union([build.scan(relation, [2]), build.scan(relation, [0])]));
  expect(job.push("input", [[1, 2]]).commit()).toEqual([[1], [2]]);
});

test("VALUES come once in the life of a job, and an idle job writes nothing", () => {
  const values = build.values(fieldsOf([T.INT]), [[1]]);
  const job = new Job(build.join(values, scanOf([T.INT]), { type: "left", keys: [], condition: null }));
  expect(job.commit()).toEqual([[1, null]]);
  expect(job.written.map(({ table }) => table)).toEqual(["values-0.registers", "join-2.left", "dataflow.registers"]);
  expect(job.restart().drained("input").commit()).toEqual([[1, null]]);
  expect([job.written, job.dataflow.nextTimerMs()]).toEqual([[], undefined]);
  expect(job.push("input", [[2]]).commit()).toEqual([[1, 2]]);
});

test("the watermark of live rows moves after a batch and before the flush, and a restart keeps it and the late rows", () => {
  const job = new Job(closedWindows(events("a"))).push("a", at(20, 1));
  expect(job.output.rows).toEqual(at(1));
  expect(job.push("a", at(4)).commit()).toEqual(at(1));
  expect(job.restart().push("a", at(5)).commit()).toEqual(at(1));
  expect([job.dataflow.stats().lateRows, job.dataflow.watermarkMs]).toEqual([2, 20]);
  expect(job.drained("a", { ended: true }).commit()).toEqual(at(1, 20));
  expect([job.dataflow.stats().stateRows, job.dataflow.watermarkMs]).toEqual([0, Infinity]);
});

test("the watermark waits for the end of a poll, across a restart too", () => {
  const job = new Job(closedWindows(events("a")));
  expect(job.push("a", at(900), {}).commit()).toEqual([]);
  expect(job.restart().push("a", at(3), {}).drained("a").commit()).toEqual(at(3));
  expect(job.dataflow.watermarkMs).toBe(900);
});

test("the watermark waits for the job that loads a table", () => {
  const job = new Job(closedWindows(events("a")), { idleTimeoutMs: 0 }).push("a", at(15, 900), {});
  expect(job.drained("a", { isLoading: true }).commit()).toEqual([]);
  expect(job.push("a", at(3), {}).drained("a").commit()).toEqual(at(3, 15));
});

test("within a poll, the watermark stays before the earliest unread row", () => {
  const job = new Job(closedWindows(events("a")));
  expect(job.push("a", at(3, 15, 900), { unreadFromMs: 19 }).commit()).toEqual(at(3));
  expect(job.push("a", at(19), {}).drained("a").commit()).toEqual(at(3, 15, 19));
});

const DAY = 86_400_000;
const usual = (count) => Array.from({ length: count }, (_, ms) => ms);

test.each([
  ["one row far ahead", [[1, 9 * DAY, 30]], 30],
  ["one that comes alone", [[9 * DAY]], null],
  ["one that comes first", [[9 * DAY], [30]], 30],
  ["a placeholder that is repeated", [[30, 9 * DAY], [9 * DAY]], 30],
  ["one wrong clock among many rows", [usual(100), [9 * DAY], [9 * DAY + 1]], 99],
  ["a few near each other, in a small table", [[30, 9 * DAY, 9 * DAY + 1], [9 * DAY + 2]], 30],
  ["one wrong clock of three", [[...usual(40), ...usual(20).map((ms) => 9 * DAY + ms)]], 39],
  ["a source that has moved ahead", [[30], usual(20).map((ms) => 9 * DAY + ms)], 9 * DAY + 19],
  ["two that are far from each other", [[9 * DAY], [99 * DAY, 30]], 30],
  ["a source that runs ahead by a week a row", [usual(20).map((week) => (week + 1) * 7 * DAY)], 5 * 7 * DAY],
  ["a row within a day of the clock", [[-7 * DAY], [DAY]], DAY],
  ["a source that runs ahead", [[9 * DAY, 9 * DAY + 5]], 9 * DAY + 5],
  ["such a source, a row at a time", [[9 * DAY], [9 * DAY + 5]], 9 * DAY + 5],
  ["such a source, with a row far beyond the others", [[9 * DAY, 99 * DAY, 9 * DAY + 5]], 9 * DAY + 5],
  ["rows that pass the clock's day step by step", [[...usual(100), DAY, 1.5 * DAY, 2.25 * DAY]], 2.25 * DAY],
])("the watermark after %s", (_, polls, watermarkMs) => {
  const job = new Job(closedWindows(events("a")));
  for (const times of polls) {
    for (const time of times) job.push("a", at(time), {}).commit();
    job.restart().drained("a").commit();
  }
  expect(job.dataflow.eventTime().watermarkMs).toBe(watermarkMs);
  expect(job.drained("a", { ended: true }).commit()).toHaveLength(polls.flat().length);
});

test("an input holds rows back only if another has passed them", () => {
  const job = new Job(closedWindows(build.union([events("a"), events("b")])));
  const heldBackBy = () => job.drained("a").drained("b").commit() && job.dataflow.eventTime().heldBackBy;
  job.push("a", at(5), {});
  expect(heldBackBy()).toEqual([]);
  job.push("a", at(15), {}).commit();
  job.restart();
  expect(heldBackBy()).toEqual(["b"]);
  job.push("b", at(12), {});
  expect([heldBackBy(), job.dataflow.eventTime().watermarkMs]).toEqual([[], 12]);
});

test("a window says what holds it back, whatever it aggregates", () => {
  const input = build.extend(build.union([events("a"), events("b")]), [literal(1, T.INT)]);
  const windows = build.window(input, { shape: "hop", time: 0, sizeMs: 10, stepMs: 10, offsetMs: 0 });
  for (const name of ["MAX", "SUM"]) {
    const calls = [build.aggregateCall(name, [1], T.INT)];
    const job = new Job(
      build.aggregate(windows, { keys: [3], calls, closes: { column: 3, delayMs: -1, local: true } }),
    );
    job.push("a", at(5, 15), {}).drained("a").drained("b").commit();
    expect(job.dataflow.eventTime().heldBackBy, name).toEqual(["b"]);
  }
});

test("an empty relation holds the others back until its idle timeout", () => {
  const job = new Job(closedWindows(build.union([events("a"), events("b")])), { idleTimeoutMs: 100 });
  job.nowMs = 50;
  expect(job.push("a", at(1, 30)).drained("a").drained("b").commit()).toEqual([]);
  expect(job.dataflow.nextTimerMs()).toBe(100);
  job.nowMs = 100;
  expect(job.commit()).toEqual([]);
  expect(job.drained("a").drained("b").commit()).toEqual(at(1));
  expect(job.restart().push("b", at(2)).commit()).toEqual(at(1));
  expect(job.dataflow.stats().lateRows).toBe(1);
});

test("one relation's end does not close the windows of an idle one", () => {
  const job = new Job(closedWindows(build.union([events("a"), events("b")])), { idleTimeoutMs: 0 });
  expect(job.push("a", at(15)).drained("a").drained("b", { ended: true }).commit()).toEqual([]);
});

test("a relation whose time nobody reads holds nothing back", () => {
  const joined = build.join(events("a"), scanOf([T.INT], "append"), { type: "semi", keys: [], condition: null });
  expect(
    new Job(closedWindows(joined))
      .push("input", [[1]])
      .push("a", at(1, 30))
      .commit(),
  ).toEqual(at(1));
});

test("the watermark does not overtake rows that wait for the flush", () => {
  const distinct = { ranking: "ROW_NUMBER", partition: [0], order: [], first: 1, last: 1, emitsRank: false };
  const job = new Job(closedWindows(build.rank(events("a"), distinct)));
  expect(job.push("a", at(1, 30)).commit()).toEqual(at(1));
});

test("a $rowtime watermark follows the clock, without a write unless a window closes", () => {
  const job = new Job(closedWindows(events("a", ROWTIME)));
  job.nowMs = 5001;
  expect(job.push("a", at(5001)).drained("a").commit()).toEqual([]);
  for (let wakes = 0; wakes < 2; wakes++) {
    job.nowMs = job.dataflow.nextTimerMs();
    job.drained("a").commit();
    expect(job.written.length > 0).toBe(wakes === 1);
  }
  expect([job.output.rows, job.dataflow.nextTimerMs()]).toEqual([at(5001), undefined]);
});

/** A job over the one relation "a", whose partitions start in these states. */
function partitionedJob(states, options, metadata) {
  const job = new Job(closedWindows(events("a", metadata)), options);
  const partitions = { states: new Map(Object.entries(states)) };
  const read = (split, state, ...times) => {
    partitions.states.set(split, state);
    return job.push("a", at(...times), { split, partitions }).commit();
  };
  const drainAt = (nowMs) => Object.assign(job, { nowMs }).drained("a", { partitions }).commit();
  return { job, read, drainAt };
}

test("an empty partition holds the others back until its idle timeout", () => {
  const { job, read, drainAt } = partitionedJob({ p0: "unread", p1: "read" }, { idleTimeoutMs: 100 });
  expect(read("p0", "read", 1, 30)).toEqual([]);
  expect([drainAt(99), job.dataflow.nextTimerMs()]).toEqual([[], 100]);
  expect([drainAt(100), job.dataflow.nextTimerMs()]).toEqual([at(1), undefined]);
});

test("a partition with unread records is never idle, and each keeps its watermark across a restart", () => {
  const { job, read, drainAt } = partitionedJob({ p0: "unread", p1: "unread" }, { idleTimeoutMs: 100 });
  expect(read("p0", "read", 900)).toEqual([]);
  job.restart().nowMs = 5000;
  expect(read("p1", "unread", 3)).toEqual([]);
  expect(read("p1", "read", 25)).toEqual([]);
  expect([drainAt(9000), job.dataflow.watermarkMs, job.dataflow.stats().lateRows]).toEqual([at(3), 25, 0]);
});

test("with no timeout a quiet partition holds the others for ever, unless it has ended", () => {
  const { job, read, drainAt } = partitionedJob({ p0: "unread", p1: "read", p2: "ended" });
  read("p0", "read", 1, 30);
  expect([drainAt(1), drainAt(1e9), job.dataflow.eventTime().heldBackBy]).toEqual([[], [], ["a"]]);
  read("p1", "read", 12);
  expect(drainAt(1e9)).toEqual(at(1));
});

test("the $rowtime of idle partitions moves on from where it stood, not from the clock", () => {
  const { job, read, drainAt } = partitionedJob({ p0: "unread", p1: "read" }, {}, ROWTIME);
  job.nowMs = 1e6;
  read("p0", "read", 1);
  expect([drainAt(1e6), drainAt(1e6 + 5000), drainAt(1e6 + 5020)]).toEqual([[], [], at(1)]);
  expect(job.dataflow.watermarkMs).toBe(21);
});

test("the right side of a processing-time join is read first", () => {
  const settings = { type: "inner", keys: [], condition: null, time: null };
  const { dataflow } = new Job(build.temporalJoin(scanOf([T.INT], "append", "facts"), scanOf([T.INT]), settings));
  expect(dataflow.reads.map((read) => read.relation.id)).toEqual(["input", "facts"]);
});

test("a processing-time join holds its left rows while its right side is being loaded", () => {
  const settings = { type: "inner", keys: [{ left: 0, right: 0, nullsMatch: false }], condition: null, time: null };
  const job = new Job(build.temporalJoin(scanOf([T.INT], "append", "facts"), scanOf([T.INT]), settings));
  expect(
    job
      .push("input", [[1]], {})
      .push("facts", [[1], [2]], {})
      .drained("facts")
      .commit(),
  ).toEqual([]);
  expect(
    job
      .restart()
      .push("input", [[2]], {})
      .drained("input")
      .commit(),
  ).toEqual([
    [1, 1],
    [2, 2],
  ]);
});

test("two equal parts of a plan keep one state", () => {
  const counted = () => {
    const calls = [build.aggregateCall("COUNT", [], T.notNull(T.BIGINT))];
    return build.aggregate(scanOf([T.INT], "append"), { keys: [0], calls });
  };
  const keys = [{ left: 1, right: 1, nullsMatch: false }];
  const job = new Job(build.join(counted(), counted(), { type: "inner", keys, condition: null }));
  const [{ relation }] = job.dataflow.reads;
  expect(job.push(relation.id, [[1], [2], [2]]).commit()).toEqual([
    [1, 1n, 1, 1n],
    [2, 2n, 2, 2n],
  ]);
  const groups = job.saved.filter(({ table }) => table.endsWith(".groups"));
  expect(groups.map(({ table }) => table)).toEqual(["aggregate-1.groups"]);

  expect(
    job
      .restart()
      .push(relation.id, [[1]])
      .commit(),
  ).toEqual([
    [1, 2n, 1, 2n],
    [1, 2n, 2, 2n],
    [2, 2n, 1, 2n],
    [2, 2n, 2, 2n],
  ]);
});

test("a stored plan runs in its own variant, and state that is not as it says is refused", () => {
  const options = { kernel: newKernel(), timeZone: "UTC", nowMs: () => 0, random: Math.random };
  const greatest = (changes) =>
    lower(build.aggregate(scanOf([T.INT], changes), { keys: [], calls: [build.aggregateCall("MAX", [0], T.INT)] }));
  const checkpointOf = (plan) => {
    const dataflow = new Dataflow(plan, options);
    new Contents().add([...dataflow.push("input", batchOf([T.INT], [[1]])), ...dataflow.flush()]);
    return [...dataflow.checkpoint(() => true)];
  };
  // An older planner may not have known that the source only appends.
  const [bag, best] = [greatest("retract"), greatest("append")];
  const [groups, rows] = checkpointOf({ ...bag, sources: best.sources })
    .toSorted((a, b) => b.table.localeCompare(a.table))
    .slice(-2);
  expect([groups.table, rows.table]).toEqual(["aggregate-1.groups", "aggregate-1.call0.rows"]);

  const restoring =
    ({ table, batch }) =>
    () =>
      new Dataflow(best, options).restore(table, batch);
  expect(restoring(rows)).toThrow("has a state table 'aggregate-1.call0.rows' that its plan lacks");
  expect(restoring(groups)).toThrow("'aggregate-1.groups' as (BIGINT), and its plan as (INT, BIGINT)");
  const [scan, aggregate] = best.operators;
  const mismatched = { ...best, operators: [scan, { ...aggregate, state: bag.operators[1].state }] };
  expect(() => new Dataflow(mismatched, options)).toThrow("The operator aggregate-1 does not keep its state table");
});
