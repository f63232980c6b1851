/** An engine over a scratch folder, for tests of statements and jobs. Whatever a test opens is closed after it. */

import { expect, onTestFinished } from "bun:test";
import { mkdirSync, mkdtempSync, realpathSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { setMemoryBudget } from "../../core/memory.ts";
import { Engine } from "../../runtime/engine.ts";
import { systemClock } from "../../runtime/system/clock.ts";
import { expectPlainWords } from "./messages.ts";

export function scratchFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "mtbin-test-")));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Adds a file whole, so that a watcher never sees half of it. Objects become JSON lines. */
export function addFile(path, lines) {
  mkdirSync(dirname(path), { recursive: true });
  const hidden = join(dirname(path), `.${basename(path)}`);
  writeFileSync(hidden, lines.map((line) => `${typeof line === "string" ? line : JSON.stringify(line)}\n`).join(""));
  renameSync(hidden, path);
}

/** A BIGINT becomes a number where that loses nothing, which keeps expected rows easy to read. */
const readable = (cell) => (typeof cell === "bigint" && Number.isSafeInteger(Number(cell)) ? Number(cell) : cell);

export class TestEngine {
  logged = [];
  warnings = [];

  /** By default the work stays on this thread, which spares each test the start of its workers. */
  static async open({ threads = false, ...options } = {}) {
    const test = new TestEngine();
    onTestFinished(() => test.engine?.close());
    if (options.memory) onTestFinished(() => setMemoryBudget({ bytes: Infinity }));
    test.folder = scratchFolder();
    test.options = {
      dataDirectory: "data",
      workingDirectory: test.folder,
      settings: { "table.local-time-zone": "UTC" },
      log: (level, message) => test.logged.push(`${level}: ${message}`),
      ...(threads ? {} : { clock: systemClock }),
      ...options,
    };
    await test.restart();
    return test;
  }

  async restart() {
    await this.engine?.close();
    this.engine = await Engine.open(this.options);
    this.session = this.engine.session();
  }

  path(...parts) {
    return join(this.folder, ...parts);
  }

  addFile(path, lines) {
    addFile(this.path(path), lines);
  }

  /** Runs a script and returns the rows of its last statement, whose columns and warnings it keeps. */
  async sql(script, params) {
    let rows = [];
    for await (const result of this.session.execute(script, { params })) {
      rows = (await result.rows()).map((row) => row.map(readable));
      this.columns = result.columns;
      this.warnings = result.warnings;
    }
    return rows;
  }

  /** As `sql`, for a result whose order is not defined. */
  async sorted(script) {
    const key = (row) => Bun.inspect(row);
    return (await this.sql(script)).sort((a, b) => key(a).localeCompare(key(b), "en", { numeric: true }));
  }

  async value(script) {
    return (await this.sql(script))[0][0];
  }

  /** The error that a script ends with. */
  async refusal(script) {
    const outcome = await this.sql(script).catch((error) => error);
    if (!(outcome instanceof Error)) throw new Error(`The script was accepted: ${script}`);
    expectPlainWords(outcome.message);
    return outcome;
  }

  /** A column of the table's row in `information_schema.materialized_tables`. */
  async status(table, column = "status") {
    return (
      await this.sql(`SELECT ${column} FROM information_schema.materialized_tables WHERE table_name = ?`, [table])
    )[0][0];
  }
}

export async function refused(t, script, message) {
  expect((await t.refusal(script)).message).toContain(message);
}
