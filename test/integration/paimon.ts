/** Paimon's own library for the tests of one file, in one JVM. */
import { expect } from "bun:test";
import { join } from "node:path";
import { CACHE, install, QUICK_JVM } from "../../scripts/java.ts";
import { useLinePeer } from "./line-peer.ts";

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
  const send = useLinePeer(() => {
    install(HOME, { withDependencies: [], alone: JARS });
    const flags = [...QUICK_JVM, "-Duser.timezone=UTC", "-cp", join(HOME, "lib", "*")];
    return ["java", ...flags, join(import.meta.dir, "PaimonLines.java")];
  });
  return (warehouse, table) => {
    const ask = (action, request = {}) => send({ warehouse, table, action, ...request });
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
