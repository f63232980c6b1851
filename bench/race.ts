/** One query over one input, in mtbin and its peers by turns. */
import { Answer, type Expectation } from "./answers.ts";
import { duckDbCost } from "./engines/duckdb.ts";
import type { Flink, FlinkCost, Tuning } from "./engines/flink.ts";
import { Server } from "./engines/mtbin.ts";
import { warm } from "./input.ts";
import type { Cost } from "./usage.ts";
import { type Figure, figuresFrom, MB, type Measure, repeated, type Setting, type Targets } from "./workload.ts";

/** Flink's answer is checked on this many rows, which also warms its JVM. Writing out all its changes would take long. */
const TRIAL_ROWS = 120_000;
export const BLACKHOLE = "'connector' = 'blackhole'";

export const SPEED_AGAINST_FLINK = "speed against Flink";
export const MEMORY_AGAINST_FLINK = "memory against Flink";
export const SPEED_AGAINST_DUCKDB = "speed against DuckDB";

/** An input of some size, and the query over it. */
export interface Course extends Expectation {
  readonly files: readonly string[];
  /** The statements that declare the input. If `isEndless`, more of it might come. */
  tables(isEndless: boolean): readonly string[];
  readonly query: string;
}

export interface Race {
  readonly rows: number;
  course(rows: number): Promise<Course>;
  /** Where mtbin writes when it is compared. Flink always writes to `blackhole`. */
  readonly sink: "table" | "blackhole";
  readonly timesDuckDb?: boolean;
  readonly flink?: {
    /** Each is run, and the fastest counts. */
    readonly tunings?: readonly Tuning[];
    /** It cannot run the query, or ends before it has given all the answer. */
    readonly cannot?: "run" | "answer";
  };
  readonly targets?: Targets;
}

interface Lap {
  readonly own: Cost;
  /** mtbin into a table, when `own` is not that. */
  readonly stored?: Cost;
  readonly flink?: FlinkCost;
  readonly duckDb?: Cost;
}

export async function runRace(setting: Setting, race: Race): Promise<Figure[]> {
  const { purpose } = setting;
  const flink = race.flink?.cannot === "run" ? undefined : setting.flink;
  if (flink) await tryFlink(setting, flink, race);
  const course = await race.course(race.rows);
  const answer = purpose === "own time" ? undefined : await Answer.of(setting, course);
  const laps = await repeated(setting.repeats, async (): Promise<Lap> => {
    const store = (): Promise<Cost> => intoTable(setting, course, { answer, isEndless: race.sink === "table" });
    const isStored = race.sink === "table" || purpose === "answers";
    const own = await (isStored ? store() : intoBlackhole(setting, course));
    if (purpose !== "figures") return { own };
    return {
      own,
      stored: isStored ? undefined : await store(),
      flink: flink && (await flink.fastest(into(await warmed(course), BLACKHOLE), tuningsOf(race))),
      duckDb: race.timesDuckDb ? await duckDbCost((await warmed(course)).oracle) : undefined,
    };
  });
  return figuresOf(race, laps);
}

interface Loading {
  readonly answer: Answer | undefined;
  /** By default it is, so that the table has to save its state as well as its rows. */
  readonly isEndless?: boolean;
  readonly onOneCore?: boolean;
}

export interface Load extends Cost {
  /** Of the table, once it has read everything. */
  readonly stateBytes: number;
}

/** From the statement to the durable commit of a CONTINUOUS table. */
export async function intoTable(
  { folder }: Setting,
  course: Course,
  { answer, isEndless = true, onOneCore }: Loading,
): Promise<Load> {
  await warmed(course);
  await using server = await Server.start(folder, { onOneCore });
  await server.sql(course.tables(isEndless).join(";\n"));
  const cost = await server.usage.costOf(() =>
    server.sql(`CREATE MATERIALIZED TABLE answer FRESHNESS = INTERVAL '1' SECOND AS ${course.query}; FLUSH`),
  );
  const stateBytes = await server.stateBytes();
  await answer?.checkTable(server, "answer");
  return { ...cost, stateBytes };
}

async function intoBlackhole({ folder }: Setting, course: Course): Promise<Cost> {
  await warmed(course);
  await using server = await Server.start(folder);
  const statements = into(course, BLACKHOLE);
  await server.sql(statements.slice(0, -1).join(";\n"));
  return await server.usage.costOf(() =>
    server.sql(`SET 'execution.checkpointing.interval' = '1s'; ${statements.at(-1)}; FLUSH`),
  );
}

async function tryFlink(setting: Setting, flink: Flink, race: Race): Promise<void> {
  const course = await race.course(Math.min(race.rows, TRIAL_ROWS));
  const write = (options: string): Promise<unknown> => flink.run(into(course, options), tuningsOf(race)[0]);
  if (race.flink?.cannot === "answer") await write(BLACKHOLE);
  else await (await Answer.of(setting, course)).checkChanges(write);
}

function tuningsOf({ flink }: Race): readonly Tuning[] {
  return flink?.tunings ?? ["mini-batches"];
}

async function warmed(course: Course): Promise<Course> {
  for (const path of course.files) await warm(path);
  return course;
}

export function into(course: Course, options: string): string[] {
  return [...course.tables(false), `CREATE TABLE sink WITH (${options}) AS ${course.query}`];
}

function figuresOf({ rows, targets }: Race, laps: readonly Lap[]): Figure[] {
  const rate = (cost?: Pick<Cost, "seconds">): number | undefined => cost && rows / 1e6 / cost.seconds;
  const measures: Measure<Lap>[] = [
    ["mtbin", "M rows/s", ({ own }) => rate(own)],
    ["Flink", "M rows/s", ({ flink }) => rate(flink)],
    [SPEED_AGAINST_FLINK, "×", ({ own, flink }) => flink && flink.seconds / own.seconds],
    ["DuckDB", "M rows/s", ({ duckDb }) => rate(duckDb)],
    [SPEED_AGAINST_DUCKDB, "×", ({ own, duckDb }) => duckDb && duckDb.seconds / own.seconds],
    ["mtbin into a table", "M rows/s", ({ stored }) => rate(stored)],
    ["CPU time", "s", ({ own }) => own.cpuSeconds],
    ["Flink's CPU time", "s", ({ flink }) => flink?.cpuSeconds],
    ["DuckDB's CPU time", "s", ({ duckDb }) => duckDb?.cpuSeconds],
    ["peak memory", "MB", ({ own }) => own.peakBytes / MB],
    ["Flink's peak memory", "MB", ({ flink }) => flink && flink.peakBytes / MB],
    ["Flink's, after collection", "MB", ({ flink }) => flink && flink.keptBytes / MB],
    [MEMORY_AGAINST_FLINK, "×", ({ own, flink }) => flink && own.peakBytes / flink.peakBytes],
    ["DuckDB's peak memory", "MB", ({ duckDb }) => duckDb && duckDb.peakBytes / MB],
  ];
  return figuresFrom(laps, measures, targets);
}
