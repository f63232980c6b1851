import { describe, expect, test } from "bun:test";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { rowsOf } from "../../../core/batch/values.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { isNested, STRING, typeName } from "../../../core/types/sql-type.ts";
import { sinkOf, sourceOf } from "../../../runtime/connectors/registry.ts";
import { SourceReplacedError } from "../../../runtime/system/errors.ts";
import { SAMPLES } from "../../core/formats/arrow-samples.ts";
import { FakeClock } from "../../support/fake-clock.ts";
import { fileTables } from "../../support/file-tables.ts";
import { openSink } from "../../support/sinks.ts";
import { batchesOf, contextOf, openSource, pollLines } from "../../support/sources.ts";

const fileTable = fileTables();
const byP = (options = {}, columns = "n INT, p STRING") => fileTable(columns, options, { partitionBy: ["p"] });
const readRows = async (table) => batchesOf(await Array.fromAsync(openSource(table).poll())).flatMap(rowsOf);
const START = "2025-01-02T00:00:00Z";
const SUCCESS = { "sink.partition-commit.policy.kind": "success-file" };

async function insert(table, rows, settings = {}) {
  const job = await openSink(table, settings);
  await job.write(rows);
  await job.commit({ ended: true });
  await job.writer.close();
}

function plant(path, name, contents = "") {
  fs.mkdirSync(dirname(join(path, name)), { recursive: true });
  fs.writeFileSync(join(path, name), contents);
}

describe("partition folders", () => {
  test("are in declared order and Flink's spelling, with dates in ISO form", async () => {
    const partitionBy = ["d", "ts", "b", "s"];
    const { table, entries } = fileTable("s STRING, n INT, b BOOLEAN, ts TIMESTAMP(3), d DATE", {}, { partitionBy });
    await insert(table, [
      ["x/y 5%", 1, true, 60_000_000_000n, 20_090],
      ["", 2, null, null, 20_090],
    ]);
    const none = "__DEFAULT_PARTITION__";
    expect(entries()).toEqual([
      "d=2025-01-02/ts=1970-01-01T00%3A01/b=true/s=x%2Fy 5%25/part",
      `d=2025-01-02/ts=${none}/b=${none}/s=${none}/part`,
    ]);
  });

  test("hold any text, inside the table's folder", async () => {
    const texts = ["", "..", "../../x", "/etc", "a=b", "%2F", "%/=", "\0\n", " ", "é".repeat(150), "/".repeat(300)];
    texts.push("__DEFAULT_PARTITION__", "__HIVE_DEFAULT_PARTITION__", "x".repeat(246), "x".repeat(247));
    const { table, entries } = byP({}, "n INT, p STRING NOT NULL");
    const rows = texts.map((text, n) => [n, text]);
    await insert(table, rows);
    expect((await readRows(table)).sort((a, b) => a[0] - b[0])).toEqual(rows);
    expect(entries().filter((name) => name.startsWith("p="))).toHaveLength(texts.length);
    const hints = [call("=", [columnRef(1, STRING), literal(texts[9], STRING)])];
    expect(await pollLines(openSource(table, { hints }))).toEqual([`9|${texts[9]}`]);
  });

  test("hold every simple type", async () => {
    for (const { type, values } of SAMPLES.filter(
      ({ type }) => !isNested(type) && !/NULL|BINARY|INTERVAL/.test(type.kind),
    )) {
      const { table } = byP({}, `n INT, p ${typeName(type)}`);
      const rows = [...values.filter((value) => value !== "" && !Object.is(value, -0)), null].map((value, n) => [
        n,
        value,
      ]);
      await insert(table, rows);
      expect((await readRows(table)).sort((a, b) => a[0] - b[0])).toEqual(rows);
    }
  });

  test("that no path can hold are refused before anything is recorded", async () => {
    await expect(insert(byP().table, [[1, "x".repeat(5000)]])).rejects.toThrow("its name is too long");
    await expect(insert(byP({}, "n INT, p BYTES").table, [[1, Uint8Array.of(255)]])).rejects.toThrow("not UTF-8");
  });
});

describe("paths", () => {
  test("obey the rules, and no link leads out", async () => {
    const [{ table, path }, other] = [byP(), byP()];
    const paths = { workingDirectory: "/", allowed: [dirname(other.path)], dataDirectory: "/none" };
    await expect(sinkOf(table).provide(table, contextOf({ paths }))).rejects.toThrow("--allow-path");
    await expect(openSink(table, { paths })).rejects.toThrow("--allow-path");
    expect(fs.existsSync(path)).toBe(false);

    plant(other.path, "theirs", '{"n":0}\n');
    fs.mkdirSync(path);
    fs.symlinkSync(other.path, join(path, "p=a"));
    await expect(insert(table, [[1, "a"]])).rejects.toThrow("it leads out of the table's folder");
    await expect(insert(table, [], { overwrite: [["p", "a"]] })).rejects.toThrow("it leads out of the table's folder");
    expect(other.entries()).toEqual(["theirs"]);
  });

  test("must be folders, and the data directory is never overwritten", async () => {
    const { table, path } = byP();
    plant(path, "p=a");
    await expect(insert(table, [[1, "a"]])).rejects.toThrow("it is a file");
    const onFile = { ...table, options: { ...table.options, path: join(path, "p=a") } };
    await expect(sinkOf(table).provide(onFile, contextOf())).rejects.toThrow("it is a file");
    const paths = { workingDirectory: path, allowed: null, dataDirectory: "data" };
    await expect(insert(table, [], { overwrite: [], paths })).rejects.toThrow("the data directory is inside it");
  });
});

describe("files", () => {
  test("in Parquet hold every type, in each compression", async () => {
    const samples = SAMPLES.filter(({ type }) => !/NULL>|^NULL|INTERVAL|ROW|P\([7-9]|Z\(9/.test(typeName(type)));
    const columns = samples.map(({ type }, index) => `c${index} ${typeName(type)}`).join(", ");
    const rows = [samples.map(({ values }) => values[0]), samples.map(() => null)];
    for (const compression of ["uncompressed", "SNAPPY", "gzip", "zstd", "lz4_raw", "brotli"]) {
      const { table } = fileTable(columns, { format: "parquet", "parquet.compression": compression });
      await insert(table, rows);
      expect(await readRows(table)).toEqual(rows);
    }
  });

  test("in CSV keep a row that looks like a header, and each get a header if the table has one", async () => {
    for (const options of [{}, { "csv.header": "true" }, { "csv.ignore-first-line": "true" }]) {
      const { table, read } = fileTable("a STRING, b STRING", {
        format: "csv",
        "sink.rolling-policy.file-size": "1",
        ...options,
      });
      await insert(table, [
        ["b", "a"],
        ["x;y", ""],
      ]);
      expect(await read()).toEqual(["b|a", "x;y|"]);
    }
  });

  test("roll at a size, and are read in the order of writing whatever the clock does", async () => {
    const { table, visible, read } = fileTable("n INT", { "sink.rolling-policy.file-size": "30 b" });
    const clock = new FakeClock(START);
    const job = await openSink(table, { clock });
    const numbers = Array.from({ length: 50 }, (_, n) => 100 + n);
    await job.write(numbers.slice(0, 10).map((n) => [n]));
    expect(visible()).toEqual([]);
    await job.commit();
    expect(await read()).toHaveLength(9);
    clock.move(-5000);
    await insert(
      table,
      numbers.slice(10).map((n) => [n]),
      { clock, state: job.state },
    );
    expect(await read()).toEqual(numbers.map(String));
    expect(visible()).toHaveLength(17);
  });

  test.each([
    [{}, 1_800_000],
    [{ format: "parquet" }, 10_000],
    [{ "sink.rolling-policy.rollover-interval": "5 s" }, 5000],
    [{ "sink.rolling-policy.rollover-interval": "5 s", "sink.rolling-policy.check-interval": "4 s" }, 8000],
    [{ "sink.rolling-policy.inactivity-interval": "1 s" }, 1400],
    [SUCCESS, 10_000],
    [{ ...SUCCESS, "sink.partition-commit.delay": "2 s" }, 2000],
  ])("under a trickle with %j are one, which shows after %d ms", async (options, afterMs) => {
    const { table, entries, visible, read } = fileTable("n INT", options);
    const clock = new FakeClock(START);
    const job = await openSink(table, { clock });
    for (let n = 0; n <= 20; n++, clock.move(20)) {
      await job.write([[n]]);
      await job.commit();
    }
    expect(job.writer.nextTimerMs()).toBe(Date.parse(START) + afterMs);
    clock.move(job.writer.nextTimerMs() - clock.nowMs() - 1);
    await job.commit();
    expect(visible()).toEqual([]);
    clock.move(1);
    await job.commit();
    expect(entries()).toEqual("sink.partition-commit.policy.kind" in options ? ["_SUCCESS", "part"] : ["part"]);
    expect(await read()).toHaveLength(21);
  });

  test("that were begun under another definition are not added to", async () => {
    const { table, visible } = fileTable("n INT", { format: "parquet" });
    const job = await openSink(table);
    await job.write([[1]]);
    await job.commit();
    const wider = { ...table, schema: fileTable("s STRING, n INT").table.schema };
    await insert(wider, [["a", 2]], { state: job.state });
    expect(visible()).toHaveLength(2);
    expect(await readRows(wider)).toEqual([
      [null, 1],
      ["a", 2],
    ]);
  });

  test("that are unfinished are missed if someone deletes them, and go if their statement fails", async () => {
    const { table, path, entries } = fileTable("n INT", { "sink.rolling-policy.file-size": "10" });
    const job = await openSink(table);
    await job.write([[1], [2]]);
    await job.writer.close();
    expect(entries()).toEqual([]);
    const next = await openSink(table);
    await next.write([[1]]);
    await next.commit();
    fs.rmSync(path, { recursive: true });
    await expect(next.flush()).rejects.toThrow("has been deleted or changed");
    await expect(openSink(table, { state: next.state })).rejects.toThrow("has been deleted or changed");
  });
});

describe("the partition-time trigger", () => {
  const options = {
    ...SUCCESS,
    "sink.partition-commit.trigger": "partition-time",
    "sink.partition-commit.delay": "1 h",
    "sink.partition-commit.success-file.name": "_DONE",
  };

  test("waits for the watermark, across a restart, and again for late rows", async () => {
    const more = {
      "partition.time-extractor.timestamp-pattern": "$d $dh:00",
      "partition.time-extractor.timestamp-formatter": "yyyyMMdd HH:mm",
      "sink.partition-commit.watermark-time-zone": "Europe/Berlin",
    };
    const { table, path, visible } = fileTable(
      "n INT, d STRING, dh STRING",
      { ...options, ...more },
      { partitionBy: ["d", "dh"] },
    );
    const clock = new FakeClock(START);
    const watermarkMs = Date.parse("2025-01-02T10:00:00Z");
    const first = await openSink(table, { clock });
    await first.write([
      [1, "20250102", "10"],
      [2, "20250102", "11"],
      [3, "20250102", null],
    ]);
    await first.commit({ watermarkMs });
    expect(visible()).toEqual([]);
    const job = await openSink(table, { clock, state: first.state });
    await job.commit({ watermarkMs: watermarkMs + 1 });
    expect(visible()).toEqual(["d=20250102/dh=10/_DONE", "d=20250102/dh=10/part"]);

    fs.rmSync(join(path, visible()[0]));
    await job.write([[4, "20250102", "10"]]);
    await job.commit({ watermarkMs: watermarkMs + 1 });
    expect(visible()).toHaveLength(1);
    clock.move(job.writer.nextTimerMs() - clock.nowMs());
    await job.commit({ watermarkMs: watermarkMs + 1, flushes: true });
    expect(visible().filter((name) => name.endsWith("_DONE"))).toEqual(["d=20250102/dh=10/_DONE"]);
    await job.commit({ ended: true });
    expect(visible().filter((name) => name.endsWith("_DONE"))).toHaveLength(3);
  });

  test("reads the first column by default, and says when it cannot", async () => {
    const { table, visible } = byP(options, "n INT, p DATE");
    const job = await openSink(table);
    await job.write([
      [1, 20_090],
      [2, 20_091],
    ]);
    await job.commit({ watermarkMs: Date.parse("2025-01-02T01:00:01Z") });
    expect(visible()).toEqual(["p=2025-01-02/_DONE", "p=2025-01-02/part"]);
    await expect(insert(byP(options).table, [[1, "monday"]])).rejects.toThrow("The partition time 'monday' is not");
  });
});

describe("an overwrite", () => {
  const BOTH = { partitionBy: ["p", "q"] };
  test.each([
    [[], [[9, "a", 1]], ["9|a|1", "2|a|2", "3|b|1"]],
    [[["p", "a"]], [[9, "a", 2]], ["1|a|1", "9|a|2", "3|b|1"]],
    [[["p", "a"]], [], ["1|a|1", "2|a|2", "3|b|1"]],
    [
      [
        ["q", 1],
        ["p", "b"],
      ],
      [],
      ["1|a|1", "2|a|2"],
    ],
  ])("of %j with %j", async (overwrite, rows, expected) => {
    const { table, read } = fileTable("n INT, p STRING, q INT", {}, BOTH);
    await insert(table, [
      [1, "a", 1],
      [2, "a", 2],
      [3, "b", 1],
    ]);
    await insert(table, rows, { overwrite });
    expect(await read()).toEqual(expected);
  });

  test("replaces others' files in any spelling, but no hidden ones", async () => {
    const { table, path, entries } = byP({}, "n INT, p DATE");
    for (const name of ["p=20090/x", "p=2025-01-02/deep/y", "p=2025-01-02/_notes", "p=20091/z"]) plant(path, name);
    await insert(table, [[1, 20_090]], { overwrite: [] });
    expect(entries()).toEqual(["p=20091/z", "p=2025-01-02/_notes", "p=2025-01-02/part"]);
    expect(fs.readdirSync(path).sort()).toEqual([".mtbin", "p=20091", "p=2025-01-02"]);
  });

  test.each(["..", "../other", "."])("whose journal names %s is not finished", async (removal) => {
    const { table, path, entries } = fileTable("n INT");
    plant(path, "../other");
    plant(
      path,
      ".inprogress-0123456789abcdef/journal.json",
      JSON.stringify({ removals: [removal], moves: [], successFiles: [] }),
    );
    await expect(openSink(table)).rejects.toThrow(/is no file of|leads out/);
    expect(entries()).toHaveLength(2);
  });

  test("of a table with no partitions shows to a watcher as a replacement, and may empty it", async () => {
    const { table, read } = fileTable("n INT", { "source.monitor-interval": "1 s" });
    await insert(table, [[1]]);
    const watcher = openSource(table);
    expect(await pollLines(watcher)).toEqual(["1"]);
    await insert(table, [[22]], { overwrite: [], clock: new FakeClock("2100-01-01") });
    await expect(pollLines(watcher)).rejects.toThrow(SourceReplacedError);
    expect(await read()).toEqual(["22"]);
    await insert(table, [], { overwrite: [] });
    expect(await read()).toEqual([]);
  });
});

describe("options for writing", () => {
  const describeSource = (options) => sourceOf(byP().table).describe(byP(options).table);
  test("are known to the source, which warns only of those that do nothing", () => {
    expect(
      describeSource({ ...SUCCESS, "sink.rolling-policy.file-size": "1MB", "json.map-null-key.mode": "DROP" }).warnings,
    ).toEqual([]);
    for (const key of ["auto-compaction", "sink.parallelism", "sink.partition-commit.delay"]) {
      expect(describeSource({ [key]: "1" }).warnings).toEqual([expect.stringContaining(`'${key}' has no effect`)]);
    }
  });

  test.each([
    [{ "sink.rolling-policy.file-size": "big" }, "must be a size"],
    [{ "sink.rolling-policy.filesize": "1" }, "Did you mean 'sink.rolling-policy.file-size'?"],
    [{ "sink.partition-commit.policy.kind": "metastore,success-file" }, "'metastore' is not supported"],
    [{ ...SUCCESS, "sink.partition-commit.success-file.name": "_/../x" }, "must be a file name"],
    [{ ...SUCCESS, "sink.partition-commit.success-file.name": ".." }, "must be a file name"],
    [{ format: "parquet", "parquet.compression": "lzo" }, "not 'lzo'"],
  ])("%j is refused", (options, message) => {
    expect(() => describeSource(options)).toThrow(message);
  });
});

test("a writer that is restored from before its open file was published goes on", async () => {
  const { table, entries } = fileTable("n INT");
  const first = await openSink(table);
  await first.write([[1]]);
  await first.commit();
  const { state } = first;
  await first.flush();
  const restored = await openSink(table, { state });
  await restored.write([[2]]);
  await restored.flush();
  expect(entries()).toEqual(["part", "part"]);
});
