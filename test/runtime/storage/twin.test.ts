/** Storage alone, against a table kept as a plain list. */
import { expect, onTestFinished, test } from "bun:test";
import { readdirSync } from "node:fs";
import { join, relative } from "node:path";
import { weightAt } from "../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { INT, STRING } from "../../../core/types/sql-type.ts";
import { Catalog } from "../../../runtime/catalog/catalog.ts";
import { openCatalogFile } from "../../../runtime/catalog/sqlite/catalog-file.ts";
import { FORMATS } from "../../../runtime/migrations/formats.ts";
import { Storage } from "../../../runtime/services/storage.ts";
import { Workers } from "../../../runtime/services/workers.ts";
import { newStartId } from "../../../runtime/storage/directory/own-files.ts";
import { FileSet } from "../../../runtime/storage/directory/stored-bytes.ts";
import { readChanges, readSnapshot } from "../../../runtime/storage/tables/table-reader.ts";
import { TableWriter } from "../../../runtime/storage/tables/table-writer.ts";
import { systemClock } from "../../../runtime/system/clock.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { scratchFolder } from "../../support/engine.ts";
import { seeded } from "../../support/random.ts";

const FIELDS = [
  { name: "p", type: STRING },
  { name: "k", type: INT },
  { name: "v", type: INT },
];
const TYPES = FIELDS.map(({ type }) => type);
const READ = { relation: { id: "t", columns: FIELDS }, columns: [0, 1, 2], hints: [] };
const kernel = newKernel();
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();

class Store {
  logged = [];

  static async open(shape) {
    const store = new Store();
    onTestFinished(() => store.close());
    const dataDirectory = scratchFolder();
    const disk = { ...systemDisk, syncDirectory() {} };
    store.context = { kernel, disk, clock: systemClock, paths: { dataDirectory } };
    store.layout = { directory: "tables/t", fields: FIELDS, partitionBy: [], plainFiles: false, ...shape };
    await store.restart();
    const name = ["default_catalog", "default_database", "t"];
    await store.catalog.commit(() => store.catalog.objects.put({ kind: "table", id: "t", name, layout: store.layout }));
    return store;
  }

  async close() {
    await this.storage?.close();
    this.workers?.close();
    await this.catalog?.finish();
  }

  async restart() {
    this.context.paths.startId = newStartId();
    await this.close();
    this.catalog = new Catalog(openCatalogFile(this.context.paths.dataDirectory, systemDisk, FORMATS), systemClock);
    this.workers = new Workers(this.context, false);
    this.storage = new Storage(this.catalog, this.context, this.workers, (_, message) => this.logged.push(message));
    await this.storage.recover();
  }

  async write(changes, replaces = false) {
    using files = new FileSet(this.context);
    const writer = new TableWriter(this.context, files, this.layout, this.catalog.segments.partitions("t"));
    await writer.add(
      batchOf(
        TYPES,
        changes.map(([row]) => row),
        changes.map(([, weight]) => weight),
      ),
    );
    const { segments } = await writer.finish();
    files.publish();
    const owner = { id: "t", layout: this.layout };
    await this.storage.commitFiles(segments, (commit) =>
      this.storage.change(commit, owner, segments, replaces ? this.catalog.segments.live("t") : []),
    );
  }

  async rowsAt(commitNumber, read = READ) {
    const version = { layout: this.layout, segments: this.catalog.segments.liveAt("t", commitNumber) };
    return (await Array.fromAsync(readSnapshot(this.context, version, read, "UTC"))).flatMap(rowsOf);
  }

  addConsumer(id, status) {
    return this.catalog.commit((commit) => {
      this.catalog.jobs.put({ id, tableId: id, role: "serves", status, error: null, progress: {} });
      this.catalog.jobs.moveCursor(id, "t", commit.number);
    });
  }

  /** The changes since the consumer last asked. */
  async consume(id) {
    const { catalog, storage } = this;
    using _pin = storage.pin("t");
    const upTo = catalog.lastCommit;
    const commits = catalog.segments.commitsBetween("t", catalog.jobs.cursors(id).get("t"), upTo);
    const batches = await Array.fromAsync(readChanges(this.context, this.layout, commits, READ));
    await catalog.commit((commit) => {
      catalog.jobs.moveCursor(id, "t", upTo);
      storage.collect(commit, "t");
    });
    return batches.flatMap((batch) => rowsOf(batch).map((row, at) => [row, weightAt(batch, at)]));
  }

  get segmentCount() {
    return this.catalog.all("SELECT 1 FROM segments").length;
  }

  get files() {
    const root = this.context.paths.dataDirectory;
    return readdirSync(join(root, "tables"), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(root, join(entry.parentPath, entry.name)));
  }
}

function apply(rows, changes, isUpsert) {
  const result = [...rows];
  for (const [row, sign] of changes.flatMap(([row, weight]) =>
    Array(Math.abs(weight)).fill([row, Math.sign(weight)]),
  )) {
    const at = result.findIndex((old) => old[0] === row[0] && old[1] === row[1] && (isUpsert || old[2] === row[2]));
    if (at < 0 && sign < 0 && !isUpsert) throw new Error(`A delete of ${row} matches no row`);
    if (at >= 0 && (isUpsert || sign < 0)) result.splice(at, 1);
    if (sign > 0) result.push(row);
  }
  return result;
}

function randomChanges(random, rows, { changes: kind }) {
  const left = [...rows];
  return Array.from({ length: 1 + random.below(6) }, () => {
    const deletes = kind !== "append" && left.length > 0 && random.chance(0.4);
    if (deletes) return [left.splice(random.below(left.length), 1)[0], -1];
    return [[random.pick(["a", "b", null]), random.below(12), random.below(3)], 1];
  });
}

/** Small limits make a short test meet files, and a trimmed changelog. */
function withLimits(limits) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => Object.assign(LIMITS, before));
}

const SHAPES = {
  "a log": { changes: "append", key: [] },
  "a bag in partitions": { changes: "retract", key: [], partitionBy: [0] },
  "sorted changes in buckets": {
    changes: "retract",
    key: [1],
    buckets: { algorithm: "HASH", columns: ["v"], count: 2 },
  },
  "upserts in partitions": { changes: "upsert", key: [0, 1], partitionBy: [0] },
};

test.each(Object.keys(SHAPES))("%s reads as its twin does, for every reader", async (name) => {
  withLimits({ inlineBytes: 70, pinnedChangelogSegments: 6 });
  const shape = SHAPES[name];
  const isUpsert = shape.changes === "upsert";
  const random = seeded(name.length);
  const store = await Store.open(shape);
  const seen = { eager: [], stopped: [] };
  await store.addConsumer("eager", "RUNNING");
  await store.addConsumer("stopped", "SUSPENDED");
  let rows = [];
  let readers = [];
  const release = async ({ pin, at, expected }) => {
    expect(sorted(await store.rowsAt(at))).toEqual(sorted(expected));
    pin[Symbol.dispose]();
  };
  const catchUp = async (id) => {
    seen[id] = apply(seen[id], await store.consume(id), isUpsert);
    expect(sorted(seen[id])).toEqual(sorted(rows));
  };

  for (let step = 0; step < 90; step++) {
    const replaces = shape.changes !== "append" && random.chance(0.03);
    if (replaces) rows = [];
    const changes = randomChanges(random, rows, shape);
    await store.write(changes, replaces);
    rows = apply(rows, changes, isUpsert);
    if (random.chance(0.15))
      readers.push({ pin: store.storage.pin("t"), at: store.catalog.lastCommit, expected: rows });
    if (readers.length > 0 && random.chance(0.3)) await release(readers.splice(random.below(readers.length), 1)[0]);
    if (random.chance(0.4)) await catchUp("eager");
    if (step % 40 === 39) await catchUp("stopped");
    if (random.chance(0.03)) {
      readers = [];
      await store.restart();
    }
  }
  for (const reader of readers) await release(reader);
  for (const id of Object.keys(seen)) await catchUp(id);
  if (shape.changes === "append") expect(seen.stopped).toEqual(rows);
  expect(store.catalog.all("SELECT trimmed_to FROM versions")[0].trimmed_to).toBeGreaterThan(0);

  await store.storage.close();
  // The last reader to leave may have asked for a collection, which nobody waits for.
  await store.catalog.commit(() => {});
  const live = store.catalog.segments.live("t");
  expect(live.length).toBeLessThan(30);
  expect(store.segmentCount).toBe(live.length);
  expect(store.files.sort()).toEqual(live.flatMap(({ file }) => file ?? []).sort());
  expect(store.logged).toEqual([]);
});

test("a trickle leaves few segments, although a consumer is suspended, and it then gets the difference", async () => {
  withLimits({ pinnedChangelogSegments: 20 });
  const store = await Store.open({ changes: "retract", key: [1] });
  await store.write([
    [["a", 0, 0], 1],
    [["a", 1, 0], 1],
  ]);
  await store.addConsumer("stopped", "SUSPENDED");
  let most = 0;
  for (let v = 1; v <= 150; v++) {
    await store.write([
      [["a", 1, v - 1], -1],
      [["a", 1, v], 1],
    ]);
    most = Math.max(most, store.segmentCount);
  }
  expect(most).toBeLessThan(50);
  expect(await store.consume("stopped")).toEqual([
    [["a", 1, 0], -1],
    [["a", 1, 150], 1],
  ]);
});

test("a read by key takes one row group of each run", async () => {
  const store = await Store.open({ changes: "upsert", key: [1] });
  const rows = 70_000;
  await store.write(Array.from({ length: rows }, (_, at) => [["a", (at * 7919) % rows, 0], 1]));
  await store.write([[["a", 40_000, 1], 1]]);
  const hints = [call("=", [columnRef(1, INT), literal(40_000, INT)])];
  const read = await store.rowsAt(store.catalog.lastCommit, { ...READ, hints });
  expect(read.length).toBeLessThan(rows / 4);
  expect(read.filter(([, k]) => k === 40_000)).toEqual([["a", 40_000, 1]]);
});
