import { Server } from "../../engines/mtbin.ts";
import { type Setting, scaled, type Workload } from "../../workload.ts";
import { type Case, suite } from "../suite.ts";
import { EVERYDAY } from "./everyday.ts";
import { everyCall } from "./generated.ts";
import { COLUMNS, inputFor } from "./input.ts";
import { type Call, trial } from "./trial.ts";
import { USER_CALLS, USER_FUNCTIONS } from "./users.ts";

const SAMPLE_ROWS = 300;
const MOST_REPEATS = 3;
const EVERY_COLUMN = Object.keys(COLUMNS).join(" ");

type Calls = (sample: string) => AsyncIterable<readonly [string, Call]> | Iterable<readonly [string, Call]>;

async function* trials(
  setting: Setting,
  prefix: string,
  rows: number,
  named: string,
  calls: Calls,
  definitions = "",
): AsyncIterable<Case> {
  const input = await inputFor(setting, prefix, rows, named);
  const sample = await inputFor(setting, prefix, SAMPLE_ROWS, named);
  await using server = await Server.start(setting.folder);
  await server.sql(`${input.ddl}; ${sample.ddl}; ${definitions}`);
  const bench = { setting, server, table: input.name, sample: sample.name };
  for await (const [name, call] of calls(sample.name)) yield trial(bench, name, call);
}

function everyFunction(setting: Setting, rows: number): AsyncIterable<Case> {
  return trials(setting, "functions", rows, EVERY_COLUMN, (sample) => everyCall(setting, sample));
}

/** Three hundred cases would take too long with more repeats. */
function briefly(workload: Workload): Workload {
  return {
    ...workload,
    run: (setting) => workload.run({ ...setting, repeats: Math.min(setting.repeats, MOST_REPEATS) }),
  };
}

export const functions = [
  suite({
    name: "expressions",
    summary: "Everyday expressions over 4 million rows of Parquet, in a SELECT that reduces their values to a row",
    targets: { mean: 1.5, worst: 3 },
    cases(setting) {
      const named = Object.values(EVERYDAY).map(({ own }) => own);
      return trials(setting, "everyday", scaled(4_000_000, setting), named.join(" "), () => Object.entries(EVERYDAY));
    },
  }),
  briefly(
    suite({
      name: "functions",
      summary:
        "Each function of the registries over a million rows of Parquet, in a SELECT that reduces its values to a row",
      cases: (setting) =>
        everyFunction(setting, setting.purpose === "answers" ? SAMPLE_ROWS : scaled(1_000_000, setting)),
    }),
  ),
  suite({
    name: "user-functions",
    summary: "Functions in SQL and TypeScript over a million rows of Parquet, beside DuckDB's built-in ones",
    cases(setting) {
      const named = Object.values(USER_CALLS).map(({ own }) => own);
      const rows = setting.purpose === "answers" ? SAMPLE_ROWS : scaled(1_000_000, setting);
      return trials(setting, "users", rows, named.join(" "), () => Object.entries(USER_CALLS), USER_FUNCTIONS);
    },
  }),
  suite({
    name: "functions-small",
    summary: "Each function of the registries over 10,000 rows of Parquet, where the cost of a statement counts too",
    async *cases(setting) {
      // The answers are those of the larger input.
      if (setting.purpose !== "answers") yield* everyFunction(setting, 10_000);
    },
  }),
];
