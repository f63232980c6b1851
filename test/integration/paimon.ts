/** Paimon's own library for the tests of one file, in one JVM. */
import { afterAll, beforeAll, expect } from "bun:test";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { CACHE, install, QUICK_JVM } from "../../scripts/java.ts";

const HOME = join(CACHE, "paimon-2.1.0");
const JARS = [
  "org.apache.paimon:paimon-bundle:2.1.0",
  "org.apache.flink:flink-shaded-hadoop-2-uber:2.8.3-10.0",
  "org.slf4j:slf4j-api:1.7.36",
  "org.slf4j:slf4j-nop:1.7.36",
  "log4j:log4j:1.2.17",
  "com.github.luben:zstd-jni:1.5.5-11",
  "org.xerial.snappy:snappy-java:1.1.10.8",
  "org.lz4:lz4-java:1.8.0",
];

/** Returns a function that gives a handle on one table of a warehouse. `PaimonLines.java` has the actions. */
export function usePaimon() {
  let java: Bun.Subprocess<"pipe">;
  let lines: AsyncIterator<string>;
  beforeAll(() => {
    install(HOME, { withDependencies: [], alone: JARS });
    const flags = [...QUICK_JVM, "-Duser.timezone=UTC", "-cp", join(HOME, "lib", "*")];
    java = Bun.spawn(["java", ...flags, join(import.meta.dir, "PaimonLines.java")], {
      stdin: "pipe",
      env: { ...process.env, LC_ALL: "C.UTF-8" },
    });
    lines = createInterface({ input: Readable.fromWeb(java.stdout) })[Symbol.asyncIterator]();
  }, 600_000);
  afterAll(() => java.kill());

  return (warehouse, table) => {
    const ask = async (action, request = {}) => {
      const line = JSON.stringify({ warehouse, table, action, ...request }, (_, value) =>
        typeof value === "bigint" ? String(value) : value,
      );
      java.stdin.write(`${line}\n`);
      await java.stdin.flush();
      const { result, error } = JSON.parse((await lines.next()).value);
      if (error) throw new Error(error);
      return result;
    };
    return {
      ask,
      /** `columns` maps each name to its type as a schema file spells it. */
      create: (columns, more) => ask("create", { columns, ...more }),
      insert: (rows, more) => ask("write", { rows: rows.map((row) => ["+I", ...row]), ...more }),
      delete: (rows) => ask("write", { rows: rows.map((row) => ["-D", ...row]) }),
      alter: (...change) => ask("alter", { change }),
      read: (more) => ask("read", more),
    };
  };
}

/** As bags, where a BIGINT too large for a number is its text. */
export function expectSameRows(actual, expected) {
  const spelled = (rows) =>
    rows
      .map((row) =>
        JSON.stringify(row, (_, value) =>
          typeof value !== "bigint" ? value : Number.isSafeInteger(Number(value)) ? Number(value) : String(value),
        ),
      )
      .sort();
  expect(spelled(actual)).toEqual(spelled(expected));
}
