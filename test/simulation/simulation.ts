/**
 * One run of the real engine through seeded work and faults, on one thread, over a simulated clock and disk. It throws
 * if a promise is broken.
 *
 * Clients upload, update, evolve, suspend, drop and read, while merges, file sinks and a mirror run behind them, and
 * strangers put files in every folder that is written. The process dies in any write. A power cut keeps any part of
 * what was not synced, names included, and tears files. The disk fills, calls fail, files rot and the clock jumps. Each
 * start picks a number of shards and a memory budget, and after each recovery the tables are compared with a model.
 *
 * Threads, DuckDB and Kafka are not simulated, but each commit takes a random number of turns, in which other work goes
 * on. `KILLS=200 bun test ./test/integration/kills.integration.ts` kills the built binary instead.
 *
 *   SEEDS=2000 npm test -- test/simulation -t "lose nothing"         runs more seeds
 *   SEED=7 TRACE=200 npm test -- test/simulation -t "lose nothing"   replays one, and prints its last 200 events
 */

import { existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parquetLibrary } from "../../core/formats/parquet/library.ts";
import { memoryBudgetBytes, setMemoryBudget } from "../../core/memory.ts";
import { Engine } from "../../runtime/engine.ts";
import { DiskFullError } from "../../runtime/system/errors.ts";
import { LIMITS } from "../../runtime/system/limits.ts";
import { seeded } from "../support/random.ts";
import { shardSettings } from "../support/shards.ts";
import { CLIENTS, define } from "./clients.ts";
import { FaultyDisk } from "./faulty-disk.ts";
import { FileSystem } from "./file-system.ts";
import { layOut } from "./mirrored-sqlite.ts";
import { Model } from "./model.ts";
import { Strangers } from "./strangers.ts";
import { EXPORT, MATERIALIZED, SOURCES } from "./tables.ts";
import { SimulatedClock, seedGlobals, slowWriter } from "./time.ts";
import { verify, verifyNoGarbage, verifyStrangers } from "./verify.ts";

const ROUNDS = 10;
const HOUR_MS = 3_600_000;

// Loading these takes real time, which must not decide the order of anything.
await Promise.all([parquetLibrary(), import("../../runtime/execution/tasks.ts")]);

/** Returns how often each kind of thing happened, and all of it in order. */
export async function simulate(seed, { skipsSync, Kind = Run } = {}) {
  using stack = new DisposableStack();
  const root = realpathSync(mkdtempSync(join(existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "mtbin-test-")));
  stack.defer(() => rmSync(root, { recursive: true }));
  const random = seeded(seed);
  stack.use(seedGlobals(random));
  stack.use(slowWriter(random));
  // Small sizes make a few rows take the paths that otherwise need megabytes.
  stack.adopt({ ...LIMITS }, (usual) => Object.assign(LIMITS, usual));
  Object.assign(LIMITS, {
    reserveBytes: 100,
    catalogLogWrites: 100,
    inlineBytes: random.pick([0, 150, 400, LIMITS.inlineBytes]),
    pinnedChangelogSegments: random.pick([1, LIMITS.pinnedChangelogSegments]),
    loggedTableBytes: random.pick([200, LIMITS.loggedTableBytes]),
    rollbackCatchUpMs: random.pick([0, 20, LIMITS.rollbackCatchUpMs]),
    instantMergeBytes: random.pick([0, LIMITS.instantMergeBytes]),
    runFileBytes: random.pick([1000, LIMITS.runFileBytes]),
  });
  stack.adopt(memoryBudgetBytes(), (bytes) => setMemoryBudget({ bytes }));
  const run = new Kind(root, random, skipsSync);
  try {
    await run.play();
    return { counts: run.counts, trace: run.trace };
  } catch (error) {
    const recent = run.trace.slice(-Number(process.env.TRACE ?? 30)).join("\n");
    throw new Error(`Seed ${seed}: ${error.message}\nAfter:\n${recent}`, { cause: error });
  } finally {
    run.disk.isDead = true;
    await run.clock.during(run.engine?.close());
  }
}

export class Run {
  trace = [];
  counts = {};
  /** By Idempotency-Key. */
  uploads = [];
  strangers = new Strangers(this);
  hasDamage = false;
  #lastId = 0;

  constructor(root, random, skipsSync) {
    Object.assign(this, { root, random, skipsSync, data: join(root, "data") });
    this.clock = new SimulatedClock(random);
    this.files = new FileSystem(random, this.clock);
    this.materialized = Object.keys(MATERIALIZED).filter((name) => name === "sums" || random.chance(0.3));
    this.exports = random.chance(0.4);
    this.model = new Model(this.materialized);
  }

  nextId = () => ++this.#lastId;
  /** The scratch folder differs from run to run, and so does the checksum that ends a name in a catalog's path. */
  note = (text) => {
    const portable = text.replaceAll(this.root, "").replace(/(?<=part-[0-9a-f]{24})[0-9a-f]{8}/g, "");
    this.trace.push(portable.replace(/\s+/g, " "));
  };
  count = (kind) => {
    this.counts[kind] = (this.counts[kind] ?? 0) + 1;
  };

  async play() {
    const { random, clock } = this;
    mkdirSync(this.data);
    this.files.putDurably(`${this.root}/clicks/.keep`, Buffer.alloc(0));
    await this.start();
    const sources = Object.values(SOURCES).map((definition) => definition(random));
    this.disk.calm();
    await clock.during(this.sql([...sources, ...(this.exports ? [EXPORT] : [])].join(";")));
    for (const name of this.materialized) await clock.during(define(this, name));

    for (let round = 0; round < ROUNDS; round++) {
      this.#changeWeather();
      const clients = CLIENTS.filter(() => random.chance(0.6)).map((client) => client(this));
      // None may be left at work when one fails, or it would disturb the next seed.
      await clock.during(Promise.allSettled(clients));
      await Promise.all(clients);
      if (random.chance(0.4)) await clock.during(clock.sleep(random.pick([30, 300, 3000])));
      verifyStrangers(this);
      if (this.disk.isDead || random.chance(0.04)) await this.#recover();
    }
    if (random.chance(0.3)) {
      // Work must also go on without a restart, once the trouble is over.
      this.disk.calm();
      await clock.during(verify(this, "running"));
    }
    await this.#recover();
    await this.stop("close");
    verifyNoGarbage(this);
  }

  /** The rows of the last statement. */
  async sql(script) {
    let rows = [];
    for await (const result of this.engine.session().execute(script)) rows = await result.rows();
    return rows.map((row) => row.map((cell) => (typeof cell === "bigint" ? Number(cell) : cell)));
  }

  change(table, sql, next) {
    return this.model[table].change(next, () => this.#attempt(sql, () => this.sql(sql)));
  }

  upload(key) {
    const body = Buffer.from(this.uploads[key].map(([id, k, v, d]) => JSON.stringify({ id, k, v, d })).join("\n"));
    const options = { contentType: "application/x-ndjson", idempotencyKey: String(key) };
    return this.#attempt(`upload ${key}`, () => this.engine.ingest("events", body, options));
  }

  /** A full disk is no reason for a read to fail. */
  async tryToRead(table) {
    try {
      return await this.sql(`SELECT * FROM ${table}`);
    } catch (error) {
      const isMissing = MATERIALIZED[table] && /does not exist|not found|has been dropped/i.test(error.message);
      if (!isMissing && !this.isInjected(error)) throw error;
    }
  }

  /** Whether a fault of the simulation's own making is reason enough for the error. */
  isInjected(error) {
    return this.disk.isDead || error.message.includes("EIO: ") || this.isDamage(error);
  }

  isDamage(error) {
    return this.hasDamage && error.message.includes("is damaged: its checksum is wrong");
  }

  async #attempt(label, action) {
    this.note(`> ${label}`);
    try {
      await action();
      this.note(`done: ${label}`);
      this.count("acknowledged changes");
      return "done";
    } catch (error) {
      this.note(`failed: ${label}: ${error.message}`);
      const isFull = error instanceof DiskFullError || error.cause instanceof DiskFullError;
      if (isFull || /was rebuilt meanwhile|no previous version|let go meanwhile/.test(error.message)) return "refused";
      if (this.isInjected(error)) return "unknown";
      throw error;
    }
  }

  #changeWeather() {
    const { random, disk } = this;
    if (random.chance(0.15)) disk.writesLeft = random.below(30);
    if (random.chance(0.25)) disk.errorShare = random.pick([0, 0.02, 0.1]);
    disk.isFull = random.chance(disk.isFull ? 0.4 : 0.06);
    if (random.chance(0.1)) {
      const byMs = random.pick([-1, 1]) * random.pick([1000, 60_000, 5 * HOUR_MS]);
      this.note(`the clock jumps by ${byMs} ms`);
      this.count("clock jumps");
      this.clock.jump(byMs);
    }
    while (random.chance(0.4)) this.strangers.plant();
    if (random.chance(0.04)) this.#damageDerivedFile();
  }

  #damageDerivedFile() {
    const tables = this.materialized.map((name) => `tables/default_catalog/default_database/${name}`);
    const path = this.random.pick(["state", ...tables].flatMap((one) => this.files.filesUnder(join(this.data, one))));
    const file = path && this.files.find(path);
    if (!file?.bytes.length || this.strangers.has(path)) return;
    file.bytes = file.syncedBytes = Buffer.from(file.bytes);
    file.bytes[this.random.below(file.bytes.length)] ^= 1 + this.random.below(255);
    this.note(`damaged ${path}`);
    this.count("damaged files");
    this.hasDamage = true;
  }

  /** The process may die again while it recovers. */
  async #recover() {
    for (;;) {
      await this.stop(this.random.pick(["kill", "power cut", "power cut", this.disk.isDead ? "kill" : "close"]));
      await this.start();
      try {
        await this.clock.during(verify(this, "restarted"));
        this.count("verified recoveries");
        if (!this.disk.isDead) return this.disk.calm();
      } catch (error) {
        if (!this.disk.isDead || error.isBrokenPromise) throw error;
      }
    }
  }

  async stop(how) {
    this.note(how);
    this.count(`${how}s`);
    if (how !== "close") this.disk.isDead = true;
    await this.clock.during(this.engine?.close());
    this.engine = undefined;
    this.disk.isDead = true;
    if (how === "power cut") this.files.cutPower();
  }

  async start() {
    const { random, clock, root, data } = this;
    for (;;) {
      this.disk = new FaultyDisk(this);
      if (random.chance(0.25)) this.disk.writesLeft = random.below(12);
      layOut(this.files, join(data, "catalog.sqlite"));
      const log = (level, message) => this.note(`${level}: ${message.split("\n")[0]}`);
      // A table takes this number when it is next defined.
      const settings = { "table.local-time-zone": "UTC", ...shardSettings(random.pick([1, 1, 2, 5])) };
      try {
        // The small budget evicts every key, and a start may find state that was kept under the other.
        const memory = random.pick(["1 KB", "4 GB"]);
        const options = { dataDirectory: data, workingDirectory: root, clock, disk: this.disk, settings, memory, log };
        this.engine = await clock.during(Engine.open(options));
        if (!this.disk.isDead) return;
      } catch (error) {
        if (!this.disk.isDead) throw error;
      }
      await this.stop(random.pick(["kill", "power cut"]));
    }
  }
}
