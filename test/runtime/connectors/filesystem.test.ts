import { afterAll, describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { gzipSync } from "node:zlib";
import { batchOf } from "../../../core/batch/values.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { DATE, INT } from "../../../core/types/sql-type.ts";
import { sourceOf } from "../../../runtime/connectors/registry.ts";
import { systemDisk } from "../../../runtime/system/disk.ts";
import { SourceReplacedError } from "../../../runtime/system/errors.ts";
import {
  batchesOf,
  contextOf,
  fieldsOf,
  hastyClock,
  linesOf,
  openSource,
  pollLines,
  tableOf,
} from "../../support/sources.ts";

const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "mtbin-files-")));
afterAll(() => fs.rmSync(root, { recursive: true }));
const WATCHED = { "source.monitor-interval": "1s" };

function folder(files, options = {}, columns = "n INT", shape = {}) {
  const path = fs.mkdtempSync(join(root, "t"));
  const write = (name, contents, flag = "w") => {
    fs.mkdirSync(dirname(join(path, name)), { recursive: true });
    fs.writeFileSync(join(path, name), contents, { flag });
  };
  for (const [name, contents] of Object.entries(files)) write(name, contents);
  const table = tableOf(columns, { connector: "filesystem", path, format: "csv", ...options }, shape);
  return { path, table, write, append: (name, contents) => write(name, contents, "a") };
}

test("reads visible files in name order, with their metadata", async () => {
  const { table, path } = folder({ b: "2\n", a: "1\n", "c/d": "3\n", e: "", _SUCCESS: "x", ".tmp/f": "x" });
  for (const name of ["a", "b", "c/d"]) fs.utimesSync(join(path, name), 60, 60);
  const reader = openSource(table, { read: ["n", "file.name", "file.size", "$rowtime"] });
  expect(await pollLines(reader)).toEqual(["1|a", "2|b", "3|d"].map((row) => `${row}|2|1970-01-01 00:01:00.000`));
  expect(reader.ended).toBe(true);
  expect(await pollLines(openSource(tableOf("n INT", { ...table.options, path: `file://${path}/b` })))).toEqual(["2"]);
  const filtered = tableOf("n INT", { ...table.options, "source.path.regex-pattern": ".*/c/.*" });
  expect(await pollLines(openSource(filtered))).toEqual(["3"]);
});

test("partition folders give columns, and hints skip them unread", async () => {
  const files = { "d=2025-01-02/k=x%2Fy/f": "1\n", "d=20091/k=__DEFAULT_PARTITION__/f": "2\n" };
  const { table, write } = folder(files, {}, "d DATE, n INT, k STRING", { partitionBy: ["d", "k"] });
  expect(await pollLines(openSource(table))).toEqual(["2025-01-03|2|NULL", "2025-01-02|1|x/y"]);
  write("d=2025-01-03/f", "3\n");
  await expect(pollLines(openSource(table))).rejects.toThrow("no folder named 'k=…'");
  const hints = [call("=", [columnRef(0, DATE), literal(20090, DATE)])];
  expect(await pollLines(openSource(table, { hints }))).toEqual(["2025-01-02|1|x/y"]);
});

const NUMBERS = Array.from({ length: 20_000 }, (_, n) => String(n));
const numbersIn = (rowGroupRows) =>
  encodeParquet(
    fieldsOf("n INT"),
    [
      batchOf(
        [INT],
        NUMBERS.map((n) => [Number(n)]),
      ),
    ],
    { rowGroupRows },
  );

test.each([
  ["csv", async () => `\ufeffx;N\n${NUMBERS.map((n) => `"\n";${n}\n`).join("")}`, { "csv.field-delimiter": ";" }],
  ["json", async () => gzipSync(JSON.stringify(NUMBERS.map((n) => ({ n })))), {}],
  ["parquet", () => numbersIn(3000), {}],
])("%s goes on from any position, and stops at any", async (format, contents, options) => {
  const { table } = folder({ a: await contents() }, { format, ...options });
  const pieces = await Array.fromAsync(openSource(table).poll());
  expect(batchesOf(pieces).length).toBeGreaterThan(2);
  const follower = openSource(table);
  for (const [index, { split, position }] of pieces.entries()) {
    const rest = await pollLines(openSource(table, { positions: [[split, JSON.parse(JSON.stringify(position))]] }));
    expect([...linesOf(batchesOf(pieces.slice(0, index + 1))), ...rest]).toEqual(NUMBERS);
    expect(await pollLines(follower, [[split, position]])).toEqual(linesOf(batchesOf([pieces[index]])));
    expect(follower.ended).toBe(index === pieces.length - 1);
  }
});

test("a follower sees the files as its leader did", async () => {
  const { table, append, write } = folder({ a: "1\n2" }, WATCHED);
  const positions = (await Array.fromAsync(openSource(table).poll())).map(({ split, position }) => [split, position]);
  append("a", "\n3\n");
  write("b", "4\n");
  const follower = openSource(table, { read: ["n", "file.size"] });
  expect([await pollLines(follower, positions), await pollLines(follower, positions)]).toEqual([["1|3", "2|3"], []]);
  expect(await pollLines(follower)).toEqual(["3|6", "4|2"]);
});

test("a failed record is skipped once, and a deleted file is a loss", async () => {
  const { table, path, write } = folder({ a: "1\nx\n2\n" }, WATCHED);
  const { record } = await pollLines(openSource(table)).catch((error) => error);
  const reader = openSource({ ...table, passedOver: [record] });
  const pieces = await Array.fromAsync(reader.poll());
  expect(linesOf(batchesOf(pieces))).toEqual(["1", "2"]);
  expect(pieces.flatMap(({ skipped = [] }) => skipped)).toMatchObject([
    { text: "x", place: expect.stringContaining("line 2, column 1") },
  ]);
  write("b", "y\n");
  await expect(pollLines(reader)).rejects.toThrow("'y'");
  const findLoss = () => sourceOf(table).findLoss(table, new Map([["a", pieces.at(-1).position]]), contextOf());
  expect(await findLoss()).toBeUndefined();
  fs.rmSync(join(path, "a"));
  expect(await findLoss()).toContain("The file 'a'");
});

describe("a watched folder", () => {
  test("yields new files and lines, marks deleted files, and opens nothing when idle", async () => {
    const { table, path, write, append } = folder({ b: "1\n" }, WATCHED);
    let opened = 0;
    const reader = openSource(table, { disk: { ...systemDisk, open: (file) => ++opened && systemDisk.open(file) } });
    expect(await pollLines(reader)).toEqual(["1"]);
    expect([await Array.fromAsync(reader.poll()), opened, reader.ended]).toEqual([[], 1, false]);
    write("a", "2\n");
    append("b", "3\n");
    expect(await pollLines(reader)).toEqual(["2", "3"]);
    fs.rmSync(join(path, "a"));
    expect(await Array.fromAsync(reader.poll())).toMatchObject([{ split: "a", position: { isExpired: true } }]);
  });

  test("goes on after a log is copied and truncated, although it has read lines that the copy lacks", async () => {
    const { table, append, write } = folder({ log: "1\n" }, WATCHED);
    const reader = openSource(table);
    await pollLines(reader);
    write("log.1", "1\n2\n");
    append("log", "2\n3\n");
    expect(await pollLines(reader)).toEqual(["2", "3"]);
    write("log", "4\n");
    expect([await pollLines(reader), await reader.probe()]).toEqual([["4"], false]);
  });

  test("compares a large log from its start only now and then, or when a poll is awaited", async () => {
    const line = `${"0".repeat(1022)}1\n`;
    const { table, path, append } = folder({ log: line.repeat(9 << 10) }, WATCHED);
    let bytesRead = 0;
    const open = (name) => {
      const file = systemDisk.open(name);
      const read = (target, position) => {
        bytesRead += target.length;
        return file.read(target, position);
      };
      return { ...file, read };
    };
    const clock = hastyClock(0);
    const reader = openSource(table, { clock, disk: { ...systemDisk, open } });
    const grow = async () => {
      append("log", "2\n");
      expect(await pollLines(reader)).toEqual(["2"]);
    };
    await pollLines(reader);
    await grow();
    bytesRead = 0;
    for (let round = 0; round < 10; round++) await grow();
    expect([bytesRead < 1 << 20, await reader.probe()]).toEqual([true, false]);
    clock.timeMs += 1000;
    expect([await reader.probe(), await pollLines(reader), await reader.probe()]).toEqual([true, [], false]);

    const descriptor = fs.openSync(join(path, "log"), "r+");
    fs.writeSync(descriptor, "7", 1022);
    fs.closeSync(descriptor);
    await grow();
    await expect(Array.fromAsync(reader.poll(undefined, true))).rejects.toThrow(SourceReplacedError);
  });

  test("never reads half a record, in a snapshot either", async () => {
    const { table, append } = folder(
      { a: '{"n":1}\n{"n":2' },
      { ...WATCHED, format: "json", "json.ignore-parse-errors": "true" },
    );
    const reader = openSource(table);
    expect([await pollLines(reader), await pollLines(openSource(table, { snapshot: true }))]).toEqual([["1"], ["1"]]);
    append("a", "3}");
    expect(await pollLines(reader)).toEqual(["23"]);
  });

  test("reads a last line without its end once the file is quiet, and notices if it was wrong", async () => {
    const { table, append } = folder({ a: "x\ny", b: "z" }, { ...WATCHED, format: "raw" }, "s STRING");
    const reader = openSource(table);
    expect(await pollLines(reader)).toEqual(["x", "y", "z"]);
    append("a", "\nw\n");
    expect(await pollLines(reader)).toEqual(["w"]);
    append("b", "z\n");
    await expect(pollLines(reader)).rejects.toThrow(SourceReplacedError);
  });

  test("gives a file that has grown longer to finish its line", async () => {
    const { table, append } = folder({ a: "1\n" }, WATCHED);
    const clock = hastyClock();
    const reader = openSource(table, { clock });
    await pollLines(reader);
    append("a", "2\n3");
    clock.timeMs += 10_000;
    expect([await pollLines(reader), await Array.fromAsync(reader.poll())]).toEqual([["2"], []]);
    append("a", "4");
    clock.timeMs += 60_000;
    expect(await pollLines(reader)).toEqual(["34"]);
  });

  test.each([
    ["csv", async () => gzipSync(`${NUMBERS.join("\n")}\n`)],
    ["parquet", () => numbersIn(10_000)],
  ])("waits for the rest of a packed %s file", async (format, contents) => {
    const bytes = await contents();
    const { table, append } = folder({ a: bytes.subarray(0, 5000) }, { ...WATCHED, format });
    const reader = openSource(table);
    const early = await pollLines(reader);
    const { "source.monitor-interval": _, ...once } = table.options;
    await expect(pollLines(openSource({ ...table, options: once }))).rejects.toThrow("Cannot");
    append("a", bytes.subarray(5000));
    expect([...early, ...(await pollLines(reader))]).toEqual(NUMBERS);
  });

  test.each(["9\n", "1\n9\n", "9\n2\n3\n", ""])("a file replaced by %p makes its readers start again", async (text) => {
    const { table, path, write } = folder({ a: "1\n2\n" }, WATCHED);
    const reader = openSource(table);
    await pollLines(reader);
    fs.utimesSync(join(path, "a"), 1, 1);
    expect(await pollLines(reader)).toEqual([]);
    write("a", text);
    await expect(pollLines(reader)).rejects.toThrow(SourceReplacedError);
  });
});

test("links inside a folder obey the path rules, and may loop", async () => {
  const [{ table, path }, outside] = [folder({ a: "1\n" }), folder({ b: "2\n" })];
  const paths = { workingDirectory: path, allowed: [path], dataDirectory: join(root, "data") };
  fs.symlinkSync(path, join(path, "loop"));
  expect(await pollLines(openSource(table, { paths }))).toEqual(["1"]);
  fs.symlinkSync(join(outside.path, "b"), join(path, "b"));
  await expect(pollLines(openSource(table, { paths }))).rejects.toThrow("--allow-path");
  await expect(sourceOf(table).inspect(table, contextOf({ paths }))).rejects.toThrow("--allow-path");
  expect(await pollLines(openSource(table))).toEqual(["1", "2"]);
});

test("the fingerprint follows the files, and a missing path is an error", async () => {
  const { table, path, append } = folder({ a: "1\n" });
  const inspect = () => sourceOf(table).inspect(table, contextOf());
  const before = await inspect();
  expect(await inspect()).toEqual({ fingerprint: before.fingerprint, bytes: 2, oldest: ["a"] });
  append("a", "2\n");
  expect((await inspect()).fingerprint).not.toBe(before.fingerprint);
  fs.rmSync(path, { recursive: true });
  await expect(inspect()).rejects.toThrow(`The path '${path}' does not exist`);
});

const describeWith = (options, shape = {}) => {
  const table = tableOf("n INT", { connector: "filesystem", path: "p", format: "json", ...options }, shape);
  return sourceOf(table).describe(table);
};

test("describes its changes, and warns of options that have no effect", () => {
  expect(describeWith({ format: "debezium-json" }).changes).toBe("unchecked");
  expect(describeWith({ format: "debezium-json" }, { key: ["n"] }).changes).toBe("upsert");
  const { changes, pollIntervalMs, warnings } = describeWith({ ...WATCHED, "sink.parallelism": "2" });
  expect([changes, pollIntervalMs, warnings]).toEqual(["append", 1000, [expect.stringContaining("sink.parallelism")]]);
});

test.each([
  [{ connector: "hbase" }, "The connector 'hbase' is not supported"],
  [{ format: "thrift" }, "The format 'thrift' is not supported"],
  [{ "source.monitor-intervall": "1s" }, "Did you mean 'source.monitor-interval'?"],
  [{ "csv.ignore-parse-errors": "true" }, "Did you mean 'json.ignore-parse-errors'?"],
  [{ "source.monitor-interval": "soon" }, "must be a duration"],
])("%j is refused", (options, message) => expect(() => describeWith(options)).toThrow(message));
