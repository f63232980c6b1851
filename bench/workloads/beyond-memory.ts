/**
 * State of eight times the memory, against Flink on RocksDB, and a restart with it. Each account first comes with a profile,
 * which its group keeps. The visits that follow are to accounts at random, so nearly each one reads its group back from disk.
 */
import { linkSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { seeded } from "../engines/duckdb.ts";
import { Flink, type FlinkCost, ON_ROCKSDB } from "../engines/flink.ts";
import { Server } from "../engines/mtbin.ts";
import { shuffled } from "../events.ts";
import { FILES, fileOptions, inParts, quoted, warm } from "../input.ts";
import { BLACKHOLE, type Course, into, SPEED_AGAINST_FLINK } from "../race.ts";
import { figuresFrom, MB, type Setting, scaled, seconds, type Workload } from "../workload.ts";

const ACCOUNTS = 8_000_000;
const VISITS_PER_ACCOUNT = 1 / 2;
const VISITS_AFTER_RESTART = 1000;
/** Flink's answer is checked on so many accounts, which also warms its JVM. */
const TRIAL_ACCOUNTS = 40_000;
/** A profile is 1 KB, of pieces from so many that no block of state compresses. */
const [PIECES, PIECES_PER_PROFILE, HASHES_PER_PIECE] = [16_384, 4, 8];

const RESTART = "processing after a restart";

/** The result is small, so that the time is that of the state and not of the table. */
function queryWith(profile: string): string {
  return `SELECT SUBSTRING(profile, 1, 2) AS initials, COUNT(*) AS accounts, SUM(n) AS visits, SUM(n * total) AS weight
    FROM (SELECT account, MAX(${profile}) AS profile, COUNT(*) AS n, SUM(amount) AS total FROM visits GROUP BY account) AS each_account
    GROUP BY SUBSTRING(profile, 1, 2)`;
}

export const beyondMemory: Workload = {
  name: "beyond-memory",
  summary:
    "8 GB of state in 1 GB of memory: 8 million groups of 1 KB, and then 4 million updates at random. It runs once",
  async run(setting) {
    const accounts = scaled(setting.purpose === "answers" ? ACCOUNTS / 4 : ACCOUNTS, setting);
    const own = await loadAndRestart(setting, accounts);
    const flink = setting.flink && (await onRocksDb(setting, accounts));
    return figuresFrom(
      [own],
      [
        ["state", "MB", () => own.stateBytes / MB],
        ["mtbin", "s", () => own.seconds],
        ["Flink", "s", () => flink?.seconds],
        [SPEED_AGAINST_FLINK, "×", () => flink && flink.seconds / own.seconds],
        ["CPU time", "s", () => own.cpuSeconds],
        ["Flink's CPU time", "s", () => flink?.cpuSeconds],
        ["peak memory", "MB", () => own.peakBytes / MB],
        ["Flink's peak memory", "MB", () => flink && flink.peakBytes / MB],
        ["written", "MB", () => own.writtenBytes / MB],
        [RESTART, "s", () => own.restartSeconds],
      ],
      { [SPEED_AGAINST_FLINK]: { atLeast: 3 }, "peak memory": { atMost: 1300 }, [RESTART]: { atMost: 2 } },
    );
  },
};

/** The restart follows a kill, and lasts from the launch until the visits that came meanwhile are committed. */
async function loadAndRestart(setting: Setting, accounts: number) {
  const input = await filesOf(setting, accounts);
  await using resources = new AsyncDisposableStack();
  const watched = resources.adopt(mkdtempSync(join(setting.folder, "visits-")), (path) =>
    rmSync(path, { recursive: true }),
  );
  for (const name of readdirSync(input)) linkSync(join(input, name), join(watched, name));
  const course = courseOver(watched);
  await warm(watched);

  // A quick run has little state, which must still not fit.
  const memory = setting.purpose === "answers" ? "16mb" : "1gb";
  const server = resources.use(await Server.start(setting.folder, { flags: ["--memory", memory] }));
  await server.sql(course.tables(true).join(";\n"));
  const cost = await server.usage.costOf(() =>
    server.sql(`CREATE MATERIALIZED TABLE answer FRESHNESS = INTERVAL '1' SECOND AS ${course.query}; FLUSH`),
  );
  const stateBytes = await server.stateBytes();

  await server.kill();
  const later = visits(accounts, 0, accounts, VISITS_AFTER_RESTART);
  await setting.duckDb.write(join(watched, "later.json"), later, "FORMAT json");
  const restartSeconds = await seconds(() => server.restart().then(() => server.sql("FLUSH")));
  if (setting.purpose !== "own time") await (await Answer.of(setting, course)).checkTable(server, "answer");
  return { ...cost, stateBytes, restartSeconds };
}

async function onRocksDb(setting: Setting, accounts: number): Promise<FlinkCost> {
  await using flink = new Flink(setting.folder, ON_ROCKSDB);
  const trial = courseOver(await filesOf(setting, Math.min(accounts, TRIAL_ACCOUNTS)));
  await (await Answer.of(setting, trial)).checkChanges((options) => flink.run(into(trial, options), "no mini-batches"));
  const input = await filesOf(setting, accounts);
  await warm(input);
  // A mini-batch would hardly ever hold two rows of one account.
  return await flink.run(into(courseOver(input), BLACKHOLE), "no mini-batches");
}

function courseOver(path: string): Course {
  const columns = "{account: 'BIGINT', amount: 'BIGINT', profile: 'VARCHAR'}";
  return {
    files: [path],
    tables: (isEndless) => [
      `CREATE TABLE visits (account BIGINT, amount BIGINT, profile STRING) WITH (${fileOptions(path, "json", isEndless)})`,
    ],
    query: queryWith("profile"),
    // The start of the greatest profile is the greatest start, which spares DuckDB the 8 GB.
    oracle: `WITH visits AS (FROM read_json(${quoted(`${path}/*`)}, format = 'newline_delimited', columns = ${columns}))
      ${queryWith("profile[:2]")}`,
  };
}

/** Returns their folder. Each file has profiles, and then visits to those, so the order of the files does not matter. */
async function filesOf({ folder, duckDb }: Setting, accounts: number): Promise<string> {
  const piece = `array_to_string([md5(CAST(n * ${HASHES_PER_PIECE} + k AS VARCHAR)) FOR k IN range(${HASHES_PER_PIECE})], '')`;
  const profile = Array.from({ length: PIECES_PER_PROFILE }, (_, at) => `pieces[${seeded(3 + at, PIECES)} + 1]`);
  const path = join(folder, `visits-${accounts}-json`);
  await inParts(path, "json", async (file, part) => {
    const [first, end] = [part, part + 1].map((at) => Math.floor((accounts * at) / FILES));
    const profiles = `SELECT ${shuffled(accounts)} AS account, ${seeded(2, 100_000)} AS amount, concat(${profile.join(", ")}) AS profile
      FROM range(${first}, ${end}) AS numbers (i), (SELECT list(${piece} ORDER BY n) AS pieces FROM range(${PIECES}) AS numbers (n))`;
    const later = visits(accounts, first, end, Math.floor((end - first) * VISITS_PER_ACCOUNT));
    await duckDb.write(file, `${profiles} UNION ALL ${later}`, "FORMAT json");
  });
  return path;
}

/** DuckDB's query for visits to the accounts of the profiles with numbers from `first` and below `end`. */
function visits(accounts: number, first: number, end: number, count: number): string {
  return `SELECT ${shuffled(accounts)} AS account, amount, CAST(NULL AS VARCHAR) AS profile
    FROM (SELECT ${first} + ${seeded(1, end - first)} AS i, ${seeded(2, 100_000)} AS amount FROM range(${count}) AS numbers (i))`;
}
