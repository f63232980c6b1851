/**
 * MATCH_RECOGNIZE against real Flink, which gets its text from mtbin's printer. All the patterns of a test are one job.
 *
 *   SEED=2 PATTERNS=70 bun test --timeout 600000 ./test/integration/patterns.integration.ts
 */
import { expect, test } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { naiveMatches, randomPattern, randomValue } from "../support/patterns.ts";
import { seeded } from "../support/random.ts";
import { useCluster } from "./flink.ts";

const { SEED = "1", PATTERNS = "6" } = process.env;
const [KEYS, ROWS] = [40, 600];
const START_MS = Date.parse("2025-01-01T00:00:00Z");

const { onFlink } = useCluster({ taskManagers: 1 });

/** They are a little out of order, and some have the same time. */
function eventsOf(random) {
  return Array.from({ length: ROWS }, (_, id) => {
    const ms = START_MS + 1000 * (Math.floor(id / KEYS) + random.below(3));
    const ts = new Date(ms).toISOString().replace("T", " ").slice(0, -1);
    return { id, k: random.below(KEYS), v: random.chance(0.05) ? null : random.below(5), ts, ms };
  });
}

/** Two things are left out, which depend on when Flink's watermarks come: the time at which WITHIN ends a wait, and rival matches. */
function queryOf(random, number, events) {
  const pattern = randomPattern(random);
  const { variables, withinMs, text } = pattern;
  const value = randomValue(random, variables.length).text;
  const counts = variables.map(({ name }) => `CAST(COUNT(${name}.id) AS STRING)`).join(" || ' ' || ");
  const partitions = Map.groupBy(
    events.toSorted((a, b) => a.ms - b.ms || b.id - a.id),
    ({ k }) => k,
  );
  const found = [...partitions].map(([k, rows]) => ({ k, matches: naiveMatches(pattern, rows, Infinity) }));
  const contested = found.filter(({ matches }) => matches.some(({ hasRival }) => hasRival)).map(({ k }) => k);
  if (found.every(({ k, matches }) => matches.length === 0 || contested.includes(k)))
    return queryOf(random, number, events);
  return `SELECT ${number} AS n, k, began, counts, CAST(v AS BIGINT) AS v, CAST(ended AS TIMESTAMP(3)) AS ended
    FROM events MATCH_RECOGNIZE (PARTITION BY k ORDER BY ts, id DESC
    MEASURES FIRST(id) AS began, ${counts} AS counts, ${value} AS v, ${withinMs < Infinity ? "ts" : "MATCH_ROWTIME()"} AS ended
    ${text}) WHERE k NOT IN (${[-1, ...contested]})`;
}

test.each([
  ["CONTINUOUS", 0],
  ["FULL", 1],
])("a %s table on Flink has the matches of a local one", async (mode, offset) => {
  const random = seeded(2 * Number(SEED) + offset);
  const events = eventsOf(random);
  await using server = await TestServer.start({ files: { "events/1.json": events.map((row) => JSON.stringify(row)) } });
  const queries = Array.from({ length: Number(PATTERNS) }, (_, number) => queryOf(random, number, events));
  const sink = Object.entries({ connector: "filesystem", path: "matches", format: "json", ...onFlink });
  const definition = `FRESHNESS = INTERVAL '1' MINUTE REFRESH_MODE = ${mode} AS ${queries.join("\nUNION ALL ")}`;
  await server.sql(`
    CREATE TABLE events (id INT, k INT, v INT, ts TIMESTAMP(3), WATERMARK FOR ts AS ts - INTERVAL '5' SECOND)
    WITH ('connector' = 'filesystem', 'path' = 'events', 'format' = 'json');
    CREATE MATERIALIZED TABLE here ${definition};
    CREATE MATERIALIZED TABLE there WITH (${sink.map(([key, value]) => `'${key}' = '${value}'`).join(", ")}) ${definition};
    FLUSH`);
  const matchesIn = async (table) =>
    Map.groupBy(await server.sql(`SELECT * FROM ${table} ORDER BY n, k, began`), ([number]) => number);
  const [here, there] = [await matchesIn("here"), await matchesIn("there")];
  expect(there.size).toBe(queries.length);
  for (const [number, query] of queries.entries()) expect(here.get(number), query).toEqual(there.get(number));
});
