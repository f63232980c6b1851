/** Plays each `.slt` file in a database of its own, on one engine with a clock that only the files move. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { mkdtempSync, readFileSync, realpathSync, rmSync, utimesSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { TestEngine } from "../support/engine.ts";
import { FakeClock } from "../support/fake-clock.ts";
import { shardSettings } from "../support/shards.ts";
import { parseScript, rowText } from "./script.ts";

const START = "2025-01-01T00:00:00Z";
const clock = new FakeClock(START);
const db = new TestEngine();

const FILES = [...new Bun.Glob("*.slt").scanSync(import.meta.dir)].sort();
/** These are played again in shards, which must keep time as one does. With SHARDS=all, every file is. */
const TIMED =
  process.env.SHARDS === "all" ? FILES : FILES.filter((file) => /watermark|late|ttl|clock|window/.test(file));

describe.each([
  ["in one shard", FILES, {}],
  ["in three shards", TIMED, shardSettings(3)],
])("%s", (_, files, settings) => {
  beforeAll(() => {
    db.folder = realpathSync(mkdtempSync(join(tmpdir(), "mtbin-test-")));
    db.options = {
      dataDirectory: "data",
      workingDirectory: db.folder,
      settings: { "table.local-time-zone": "UTC", ...settings },
      clock,
    };
    return db.restart();
  });

  afterAll(async () => {
    await db.engine.close();
    rmSync(db.folder, { recursive: true });
  });

  test.each(files)("%s", play);
});

async function play(file) {
  const database = basename(file, ".slt").replaceAll("-", "_");
  const player = new Player(database);
  const problems = [];
  clock.move(START);
  db.session = db.engine.session();
  await db.sql(`CREATE DATABASE \`${database}\`; USE \`${database}\``);
  for (const record of parseScript(readFileSync(join(import.meta.dir, file), "utf8"))) {
    await player.play(record).catch((error) => problems.push(`${file}:${record.line}: ${error.message}`));
  }
  await db.sql(`USE default_database; DROP DATABASE \`${database}\` CASCADE`);
  if (problems.length > 0) throw new Error(problems.join("\n"));
}

const creation = (table, mode, { clause, text }) =>
  `CREATE MATERIALIZED TABLE ${table} ${clause} REFRESH_MODE = ${mode} AS ${text}`;

async function expectRows(mode, script, expected) {
  expect((await db.sql(script)).map(rowText).sort(), mode).toEqual(expected.toSorted());
}

async function expectError(mode, script, words) {
  expect((await db.refusal(script)).message, mode).toContain(words.join(" "));
}

class Player {
  #queries = new Map();

  constructor(database) {
    this.database = database;
  }

  async play({ kind, words, body, expected, line }) {
    const text = body.join("\n");
    const [name = `line_${line}`, ...rest] = words;
    switch (kind) {
      case "statement":
        return db.sql(text);
      case "refused":
        for (const mode of ["CONTINUOUS", "FULL"])
          await expectError(mode, creation("never", mode, { clause: "", text }), words);
        return expectError("SELECT", text, words);
      case "file":
        db.addFile(name, body);
        return utimesSync(db.path(name), new Date(clock.nowMs()), new Date(clock.nowMs()));
      case "clock":
        await db.sql("FLUSH").catch(() => {});
        return clock.move(name);
      case "restart":
        await db.restart();
        return db.sql(`USE \`${this.database}\``);
      case "query":
        await this.#create(name, { text, clause: rest.join(" ") });
        if (expected) await this.#checkAll(name, expected);
        return words.length > 0 || db.sql(`DROP MATERIALIZED TABLE ${name}; DROP MATERIALIZED TABLE ${name}_full`);
      case "again":
        return this.#checkAll(name, expected, this.#refresh(name));
      case "continuous":
        return this.#checkContinuous(name, expected);
      case "snapshot":
        return this.#checkSnapshots(name, expected, this.#refresh(name));
      case "fails":
        return this.#checkFailure(name, rest, expected);
      case "select":
        return expectRows("SELECT", text, expected);
      default:
        throw new Error(`There is no record '${kind}'`);
    }
  }

  #refresh(name) {
    return `ALTER MATERIALIZED TABLE ${name}_full REFRESH;`;
  }

  #create(name, query) {
    this.#queries.set(name, query);
    return db.sql(`${creation(name, "CONTINUOUS", query)}; ${creation(`${name}_full`, "FULL", query)}`);
  }

  async #checkAll(name, expected, refresh) {
    await this.#checkContinuous(name, expected);
    await this.#checkSnapshots(name, expected, refresh);
  }

  #checkContinuous(name, expected) {
    return expectRows("CONTINUOUS", `FLUSH ${name}; SELECT * FROM ${name}`, expected);
  }

  async #checkSnapshots(name, expected, refresh = "") {
    const { text, clause } = this.#queries.get(name);
    await expectRows("FULL", `${refresh} FLUSH ${name}_full; SELECT * FROM ${name}_full`, expected);
    if (!clause) await expectRows("SELECT", text, expected);
  }

  async #checkFailure(name, words, expected) {
    const { text, clause } = this.#queries.get(name);
    await expectError("CONTINUOUS", `FLUSH ${name}`, words);
    await expectError("FULL", `${this.#refresh(name)} FLUSH ${name}_full`, words);
    if (!clause) await expectError("SELECT", text, words);
    for (const table of [name, `${name}_full`]) await expectRows(table, `SELECT * FROM ${table}`, expected);
  }
}
