import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "bun:test";
import { appendFileSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { batchOf, valuesOf } from "../../../core/batch/values.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { BIGINT, INT, notNull, STRING } from "../../../core/types/sql-type.ts";
import { CHUNK_BYTES } from "../../../runtime/connectors/filesystem/decoding/text-rows.ts";
import { tryClaim } from "../../../runtime/connectors/reading/decoding-ahead.ts";
import { openSource } from "../../../runtime/execution/io/open-source.ts";
import { threadProgram } from "../../../runtime/execution/thread-program.ts";
import { Workers } from "../../../runtime/services/workers.ts";
import { systemClock } from "../../../runtime/system/clock.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { LIMITS } from "../../../runtime/system/limits.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { ThreadWorker } from "../../../runtime/workers/thread-worker.ts";
import { scratchFolder } from "../../support/engine.ts";

const PADDING = "x".repeat(4000);
const ROWS = Math.ceil((3.5 * CHUNK_BYTES) / PADDING.length);
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const NUMBERS = range(ROWS);
const FIELDS = [
  { name: "n", type: BIGINT },
  { name: "m", type: notNull(INT) },
  { name: "padding", type: STRING },
];
const record = (n) => ({ n, m: -n - 1, padding: PADDING });
const jsonLines = (numbers, change = record) => numbers.map((n) => `${JSON.stringify(change(n))}\n`).join("");
const PATHS = { workingDirectory: "/", dataDirectory: "/nowhere", allowed: null };

const thread = new ThreadWorker(threadProgram(PATHS), { idleMs: null });
const usual = { ...LIMITS };
beforeAll(() => Object.assign(LIMITS, { readAheadBytes: 0 }));
afterAll(() => {
  Object.assign(LIMITS, usual);
  thread.close();
});

/** A side worker that wins every race: it takes each chunk as it is offered. */
function eagerWorker() {
  const worker = {
    decodedRows: 0,
    async call(name, task) {
      expect(tryClaim(task.claim)).toBe(true);
      const decoded = await thread.call(name, { ...task, claim: new Int32Array(1) });
      for (const { batch } of decoded?.pieces ?? []) worker.decodedRows += batch?.length ?? 0;
      return decoded;
    },
  };
  return worker;
}

function source(files, options, sideWorkers = []) {
  const path = `${scratchFolder()}/in`;
  mkdirSync(path);
  for (const [name, contents] of Object.entries(files)) writeFileSync(`${path}/${name}`, contents);
  const schema = { columns: FIELDS.map((field) => ({ ...field, kind: "physical" })) };
  const table = { name: "t", schema, partitionBy: [], options: { connector: "filesystem", path, ...options } };
  const relation = { id: "t", name: "t", columns: FIELDS, changes: "append", key: [] };
  const counts = { bytesRead: 0 };
  const open = (file) => {
    const handle = systemDisk.open(file);
    const read = (target, at) => {
      counts.bytesRead += target.length;
      return handle.read(target, at);
    };
    return { ...handle, read };
  };
  const machine = { disk: { ...systemDisk, open }, clock: systemClock, paths: PATHS, sideWorkers };
  const reader = (columns = [0], positions = new Map()) => {
    const reading = { table, read: { relation, columns, hints: [] }, snapshot: false, positions, timeZone: "UTC" };
    const opened = openSource({ ...machine, kernel: newKernel() }, reading);
    onTestFinished(() => opened.close());
    return opened;
  };
  return { path, reader, counts };
}

const firstColumn = (pieces) => pieces.flatMap(({ batch }) => (batch ? valuesOf(batch.columns[0]).map(Number) : []));
const numbersOf = async (reader) => firstColumn(await Array.fromAsync(reader.poll()));

describe("decoding on several threads", () => {
  const parquet = () => {
    const rows = range(20_000).map((n) => [BigInt(n), n, String(n)]);
    const types = FIELDS.map(({ type }) => type);
    return encodeParquet(FIELDS, [batchOf(types, rows)], { rowGroupRows: 3000 });
  };
  const csv = (line) => NUMBERS.map(line).join("");

  test.each([
    ["JSON lines", "json", () => jsonLines(NUMBERS)],
    ["JSON lines after a byte-order mark", "json", () => `\ufeff${jsonLines(NUMBERS)}`],
    ["a JSON array", "json", () => `[\n${NUMBERS.map((n) => JSON.stringify(record(n))).join(",\n")}\n]`],
    ["CSV in its header's order", "csv", () => `padding,m,n\r\n${csv((n) => `${PADDING},1,${n}\r\n`)}`],
  ])("another thread decodes most of %s", async (_, format, contents) => {
    const worker = eagerWorker();
    const scans = source({ a: contents() }, { format }, [worker]);
    expect(await numbersOf(scans.reader())).toEqual(NUMBERS);
    expect(worker.decodedRows).toBeGreaterThan(ROWS / 3);
  });

  test.each([
    ["pretty-printed JSON", "json", () => NUMBERS.map((n) => `${JSON.stringify(record(n), null, 1)}\n`).join("")],
    ["JSON on one line", "json", () => JSON.stringify(NUMBERS.map(record))],
    ["quoted lines that look like records", "csv", () => csv((n) => `${n},1,"${PADDING}\n7,7,seven\n8,8,eight"\n`)],
    ["gzip", "json", () => Bun.gzipSync(jsonLines(NUMBERS), { level: 0 })],
  ])("a wrong guess of where a record starts changes nothing: %s", async (_, format, contents) => {
    expect(await numbersOf(source({ a: contents() }, { format }, [eagerWorker()]).reader())).toEqual(NUMBERS);
  });

  test("Parquet is divided by row group", async () => {
    const worker = eagerWorker();
    const { reader } = source({ a: await parquet() }, { format: "parquet" }, [worker]);
    expect(await numbersOf(reader())).toEqual(range(20_000));
    expect(worker.decodedRows).toBe(17_000);
  });

  test("small files are decoded ahead of their turn", async () => {
    const worker = eagerWorker();
    const files = Object.fromEntries(range(9).map((file) => [file, jsonLines(range(20, file * 20))]));
    expect(await numbersOf(source(files, { format: "json" }, [worker]).reader())).toEqual(range(180));
    expect(worker.decodedRows).toBe(160);
  });

  test("a reader goes on from the position after any piece, in a real race", async () => {
    const { reader } = source({ a: jsonLines(NUMBERS) }, { format: "json" }, [thread]);
    const pieces = await Array.fromAsync(reader().poll());
    for (const count of [1, 4, 5, 9, pieces.length - 1]) {
      const rest = await numbersOf(reader([0], new Map([["a", pieces[count - 1].position]])));
      expect([...firstColumn(pieces.slice(0, count)), ...rest]).toEqual(NUMBERS);
    }
  });

  test("a bad record in another thread's chunk is reported with its place, or counted once", async () => {
    const files = { a: jsonLines(NUMBERS, (n) => (n === 2500 ? { ...record(n), m: "oops" } : record(n))) };
    const strict = source(files, { format: "json" }, [eagerWorker()]).reader([0, 1]);
    await expect(numbersOf(strict)).rejects.toThrow(/in\/a', line 2501, column/);
    const lenient = source(files, { format: "json", "json.ignore-parse-errors": "true" }, [eagerWorker()]);
    const pieces = await Array.fromAsync(lenient.reader([0, 1]).poll());
    expect(firstColumn(pieces)).toEqual(NUMBERS.toSpliced(2500, 1));
    expect(pieces.reduce((sum, { skippedRows }) => sum + skippedRows, 0)).toBe(1);
  });

  test("what was offered of a file that is then deleted is withdrawn when the poll ends", async () => {
    const offers = [];
    const busy = { call: (_, task) => new Promise(() => offers.push(task)) };
    const { path, reader } = source({ a: jsonLines(range(20)), b: jsonLines(range(20)) }, { format: "json" }, [busy]);
    const pieces = [];
    for await (const piece of reader().poll()) if (pieces.push(piece) === 1) rmSync(`${path}/b`);
    expect(firstColumn(pieces)).toEqual(range(20));
    expect(offers.map(({ chunk, claim }) => [chunk.file.name, tryClaim(claim)])).toEqual([["b", false]]);
  });

  test("a thread that dies with its claims leaves them to the reader", async () => {
    const dying = { call: async (_, { claim }) => Promise.reject(new Error(`died: ${tryClaim(claim)}`)) };
    expect(await numbersOf(source({ a: jsonLines(NUMBERS) }, { format: "json" }, [dying]).reader())).toEqual(NUMBERS);
  });

  test.each([
    ["grows", (path) => appendFileSync(`${path}/a`, jsonLines([-1])), undefined, [-1]],
    [
      "is replaced",
      (path) => {
        writeFileSync(`${path}/.new`, jsonLines(range(ROWS, 5000)));
        renameSync(`${path}/.new`, `${path}/a`);
      },
      "SourceReplacedError",
      [],
    ],
  ])(
    "a poll gives only rows of the file that it opened, although it %s meanwhile",
    async (_, change, ending, added) => {
      const { path, reader } = source({ a: jsonLines(NUMBERS) }, { format: "json" }, [eagerWorker()]);
      const pieces = [];
      const read = async () => {
        for await (const piece of reader().poll()) if (pieces.push(piece) === 1) change(path);
      };
      expect(await read().catch(({ name }) => name)).toBe(ending);
      expect(firstColumn(pieces)).toEqual([...NUMBERS, ...added]);
    },
  );
});

describe("readers of one table", () => {
  test("read its files once between them, whatever their columns", async () => {
    const a = jsonLines(NUMBERS);
    const { reader, counts } = source({ a }, { format: "json" });
    const [first, second, third] = [reader([0]), reader([1, 2]), reader([0])];
    const [ns, ms] = await Promise.all([numbersOf(first), numbersOf(second)]);
    expect([ns, ms, await numbersOf(third)]).toEqual([NUMBERS, NUMBERS.map((n) => -n - 1), NUMBERS]);
    expect(counts.bytesRead).toBeLessThan(1.5 * a.length);
  });

  test("decode again what was too much to keep for the one behind", async () => {
    Object.assign(LIMITS, { sharedScanBytes: 0 });
    onTestFinished(() => Object.assign(LIMITS, { sharedScanBytes: usual.sharedScanBytes }));
    const a = jsonLines(NUMBERS);
    const { reader, counts } = source({ a }, { format: "json" });
    for (const one of [reader(), reader()]) expect(await numbersOf(one)).toEqual(NUMBERS);
    expect(counts.bytesRead).toBeGreaterThan(2 * a.length);
  });

  const withBadValue = (options) => {
    const a = jsonLines(NUMBERS, (n) => (n === 1500 ? { ...record(n), m: "oops" } : record(n)));
    const { reader } = source({ a }, { format: "json", ...options });
    return [reader([0]), reader([0, 1])];
  };

  test("are not failed by a bad value in another's column", async () => {
    const [sparing, whole] = withBadValue();
    expect(await numbersOf(sparing)).toEqual(NUMBERS);
    await expect(numbersOf(whole)).rejects.toThrow("line 1501");
  });

  test("skip the same records, whatever their columns", async () => {
    for (const one of withBadValue({ "json.ignore-parse-errors": "true" })) {
      expect(await numbersOf(one)).toEqual(NUMBERS.toSpliced(1500, 1));
    }
  });

  test.skipIf(navigator.hardwareConcurrency < 2)("get one worker, up to four of them", () => {
    const workers = new Workers({ paths: PATHS }, true);
    const [first, ...others] = range(5).map(() => workers.lease(["t"]).worker);
    expect(others.map((worker) => worker === first)).toEqual([true, true, true, false]);
    expect(workers.lease(["u"]).worker).not.toBe(first);
  });
});
