/** One engine, one history of changes, and many queries, each kept as a CONTINUOUS table and as a FULL one. */
import { onTestFinished } from "bun:test";
import { TestServer } from "../support/binary.ts";
import { TestEngine } from "../support/engine.ts";
import { seeded } from "../support/random.ts";
import { setShards } from "../support/shards.ts";
import { Oracle } from "./oracle.ts";
import { randomQuery } from "./queries.ts";
import { commitsOf, DEFINITIONS } from "./tables.ts";
import { comparable } from "./types.ts";

const COMMITS = Number(process.env.COMMITS ?? 3);
const SEEDS_PER_ROUND = 1000;

/**
 * Runs the queries that have these numbers. Each depends on the seed and its own number alone, as do the data. `shards`
 * has how many the CONTINUOUS tables run in at each commit. Such a round leaves the trials' FULL tables out.
 */
export async function playRound(
  seed,
  numbers,
  { shards, memory, generate = randomQuery, onBinary = Boolean(process.env.BINARY) } = {},
) {
  const random = seeded(seed);
  const commits = commitsOf(random, shards?.length ?? COMMITS);
  const restartBefore = 1 + random.below(commits.length - 1);
  const [db, oracle] = [await openEngine(memory, onBinary), await Oracle.open()];
  const trials = numbers.map((number) => ({
    number,
    hasFull: !shards,
    ...generate(seed * SEEDS_PER_ROUND + number),
  }));
  const failures = [];

  for (const [index, commit] of commits.entries()) {
    const forEachTrial = async (action) => {
      for (const trial of trials.filter(({ hasFailed }) => !hasFailed)) {
        await action(trial).catch(async (error) => {
          trial.hasFailed = true;
          failures.push(report(seed, trial, commits, index, error));
          for (const table of tablesOf(trial)) await db.sql(`DROP MATERIALIZED TABLE IF EXISTS ${table}`);
        });
      }
    };
    if (index === restartBefore) await db.restart();
    if (index > 0 && shards) await forEachTrial((trial) => rescale(db, trial, shards[index]));
    for (const { path, lines } of commit.files) db.addFile(path, lines);
    await db.sql(
      [...(index === 0 ? DEFINITIONS : []), ...commit.statements, "FLUSH full_copy", "FLUSH live_copy"].join(";\n"),
    );
    await oracle.load(commit.contents);
    await forEachTrial(async (trial) => {
      if (index === 0) await db.sql(creation(trial, shards?.[0]));
      else if (trial.hasFull) await db.sql(`ALTER MATERIALIZED TABLE ${tablesOf(trial)[1]} REFRESH`);
      await compare(db, oracle, trial, index === commits.length - 1);
      if (index === 0 && trial.isCosted) trial.wasRewritten = await isRewritten(db, trial);
      trial.wasSharded ||= shards && (await db.value(about(trial, "shards", "materialized_tables"))) > 1;
    });
  }
  const count = (flag) => trials.filter((trial) => trial[flag]).length;
  return {
    failures,
    queries: trials.length,
    comparedWithDuckDb: count("wasCompared"),
    withRows: count("hadRows"),
    rewritten: count("wasRewritten"),
    sharded: count("wasSharded"),
  };
}

/** The two answer to the same calls. In process is quicker, and shows a failure's stack. */
async function openEngine(memory, onBinary) {
  if (!onBinary) return TestEngine.open({ memory });
  const args = ["--set", "table.local-time-zone=UTC", ...(memory ? ["--memory", memory] : [])];
  const server = await TestServer.start({ args });
  onTestFinished(() => server.close());
  return server;
}

const tablesOf = ({ number }) => [`continuous_${number}`, `full_${number}`];

const about = (trial, column, view) =>
  `SELECT ${column} FROM information_schema.${view} WHERE table_name = '${tablesOf(trial)[0]}'`;

/** The generated values never overflow, but each setting has its own plans for terms that could. */
const settingOf = ({ number }) => `SET 'table.exec.lossy-values' = '${number % 3 === 2 ? "flink" : "error"}';`;

function definition(trial, table, freshness) {
  const partitions = trial.isPartitioned ? "PARTITIONED BY (c0)" : "";
  return `MATERIALIZED TABLE ${table} ${partitions} FRESHNESS = INTERVAL '1' ${freshness} AS ${trial.text.flink}`;
}

function creation(trial, shards) {
  const [continuous, full] = tablesOf(trial);
  return `${settingOf(trial)} ${shards ? setShards(shards) : ""} CREATE ${definition(trial, continuous, "MINUTE")};
    ${trial.hasFull ? `CREATE ${definition(trial, full, "DAY")}` : ""}`;
}

/** Whether the job has other operators than it would have under a TTL, which leaves joins as they are written. */
async function isRewritten(db, trial) {
  const explained = async (ttl) => {
    const [[text]] = await db.sql(`SET 'table.exec.state.ttl' = '${ttl}'; EXPLAIN ${trial.text.flink}`);
    return String(text.match(/Scan\(\w+|Join\(\w+|Aggregate/g));
  };
  return (await explained("1 h")) !== (await explained("0 ms"));
}

/** The table must go on from its state. */
async function rescale(db, trial, shards) {
  const [table] = tablesOf(trial);
  const builds = () => db.sql(about(trial, "job_id", "refresh_history"));
  const before = await builds();
  await db.sql(`${settingOf(trial)} ${setShards(shards)} CREATE OR ALTER ${definition(trial, table, "MINUTE")}`);
  if (!Bun.deepEquals(await builds(), before)) throw new Error(`It was built again for ${shards} shards`);
}

async function compare(db, oracle, trial, isLast) {
  const lines = (rows) => rows.map((row) => JSON.stringify(row.map((cell, at) => comparable(trial.types[at], cell))));
  const adHoc = lines(await db.sql(settingOf(trial) + trial.text.flink));
  const [continuous, full] = tablesOf(trial);
  const contents = async (table) => lines(await db.sql(`FLUSH ${table}; SELECT * FROM ${table}`)).sort();
  const [continuousRows, fullRows] = [await contents(continuous), trial.hasFull && (await contents(full))];
  const witness = trial.text.duck === null ? null : await oracle.rows(trial.text.duck);
  trial.wasCompared ||= witness !== null;
  trial.hadRows ||= adHoc.length > 0;

  const sorted = adHoc.toSorted();
  const differences = [
    fullRows && difference("FULL", fullRows, sorted),
    (isLast || !trial.waitsForEnd) && difference("CONTINUOUS", continuousRows, sorted),
    witness &&
      (trial.isSorted
        ? difference("DuckDB", lines(witness), adHoc)
        : difference("DuckDB", lines(witness).sort(), sorted)),
  ].filter(Boolean);
  if (differences.length > 0) throw new Error(differences.join("\n"));
}

function difference(name, rows, adHoc) {
  if (Bun.deepEquals(rows, adHoc)) return undefined;
  const missing = [...adHoc];
  const extra = rows.filter((row) => !missing.includes(row) || !missing.splice(missing.indexOf(row), 1));
  if (extra.length + missing.length === 0) return `${name} has the order ${rows}, and the SELECT ${adHoc}`;
  return `${name} differs from the SELECT. It adds: ${extra.join(" ")}\n  It lacks: ${missing.join(" ")}`;
}

function report(seed, { number, text }, commits, index, error) {
  const read = Object.keys(commits[0].contents).filter((name) =>
    new RegExp(`\\b(latest_)?${name}\\b`).test(text.flink),
  );
  const rowsAt = (at) =>
    read.map((name) =>
      [`${name} after commit ${at}:`, ...commits[at].contents[name].map((row) => JSON.stringify(row))].join("\n  "),
    );
  return [
    `SEED=${seed} QUERY=${number} fails after commit ${index}: ${error.message}`,
    `Flink: ${text.flink}`,
    `DuckDB: ${text.duck}`,
    ...(index > 0 ? rowsAt(index - 1) : []),
    ...rowsAt(index),
  ].join("\n");
}
