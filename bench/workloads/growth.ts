/** Small pieces of work beside something large, each at two sizes. Its cost should grow no faster than the job needs. */
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { fileOptions } from "../input.ts";
import type { Cost } from "../usage.ts";
import { figuresFrom, repeated, type Setting, type Workload } from "../workload.ts";

/** The large size is this many times the small one. */
const GROWTH = 9;
const TRIALS = 5;

interface Growth {
  readonly summary: string;
  readonly size: number;
  /** What is compared, and the most that it may grow by. */
  readonly bound: { readonly of: "seconds" | "writtenBytes"; readonly atMost: number };
  /** Returns the work to time, which is given the number of the trial, from 1. */
  prepare(server: Server, size: number, folder: string): Promise<(trial: number) => Promise<void>>;
}

function table(name: string, query: string): string {
  return `CREATE MATERIALIZED TABLE ${name} FRESHNESS = INTERVAL '1' SECOND AS ${query}`;
}

const GROWTHS: Readonly<Record<string, Growth>> = {
  diamonds: {
    summary: "One row through 81 tables of stacked diamonds, and through 9",
    size: 27,
    bound: { of: "seconds", atMost: 1.5 * GROWTH },
    async prepare(server, size) {
      await server.sql("CREATE TABLE t0 (id INT, v INT)");
      for (let level = 1; level <= size; level++) {
        const [above, left, right] = [`t${level - 1}`, `left${level}`, `right${level}`];
        await server.sql(`${table(left, `SELECT id, v + 1 AS v FROM ${above}`)}; ${table(right, `SELECT id FROM ${above}`)};
          ${table(`t${level}`, `SELECT id, v FROM ${left} JOIN ${right} USING (id)`)}`);
      }
      return async (trial) => {
        const script = `INSERT INTO t0 VALUES (${trial}, 0); FLUSH; SELECT v FROM t${size} WHERE id = ${trial}`;
        checkSameRows(await server.sql(script), [[size]]);
      };
    },
  },
  files: {
    summary: "One more watched file among 9,000, and among 1,000",
    size: 9000,
    bound: { of: "writtenBytes", atMost: 1.5 },
    async prepare(server, size, folder) {
      const add = (id: number): void => writeFileSync(join(folder, `${id}.json`), `{"id": ${id}}\n`);
      for (let id = 1; id <= size; id++) add(id);
      await server.sql(`CREATE TABLE source (id INT) WITH (${fileOptions(folder, "json", true)});
        ${table("counted", "SELECT COUNT(*) AS n FROM source")}`);
      return async (trial) => {
        add(size + trial);
        checkSameRows(await server.sql("FLUSH; SELECT n FROM counted"), [[size + trial]]);
      };
    },
  },
  "in-list": {
    summary: "An IN list of 5,400 pairs, and of 600, over 100,000 rows",
    size: 5400,
    bound: { of: "seconds", atMost: 1.5 * GROWTH },
    async prepare(server, size) {
      await server.sql("CREATE TABLE pairs (a INT, b STRING)");
      await server.post("pairs", "text/csv", Array.from({ length: 100_000 }, (_, a) => `${a},x${a}\n`).join(""));
      return async (trial) => {
        const items = Array.from({ length: size }, (_, at) => `(${3 * at + trial}, 'x${3 * at + trial}')`);
        checkSameRows(await server.sql(`SELECT COUNT(*) FROM pairs WHERE (a, b) IN (${items})`), [[size]]);
      };
    },
  },
};

export const growth: Workload[] = Object.entries(GROWTHS).map(([name, one]) => ({
  name: `growth-${name}`,
  summary: one.summary,
  async run(setting) {
    const small = Math.max(1, Math.round((one.size * setting.scale) / GROWTH));
    const runs = await repeated(setting.repeats, async () => ({
      small: await costAt(setting, one, small),
      large: await costAt(setting, one, small * GROWTH),
    }));
    const { of, atMost } = one.bound;
    const ratio = `${of === "seconds" ? "time" : "written"}, large against small`;
    return figuresFrom(
      runs,
      [
        ["small", "ms", ({ small }) => small.seconds * 1000],
        ["large", "ms", ({ large }) => large.seconds * 1000],
        ["written, large", "MB", ({ large }) => large.writtenBytes / 1e6],
        [ratio, "×", ({ small, large }) => large[of] / small[of]],
      ],
      { [ratio]: { atMost } },
    );
  },
}));

/** That of the median trial. */
async function costAt(setting: Setting, { prepare, bound }: Growth, size: number): Promise<Cost> {
  await using resources = new AsyncDisposableStack();
  const folder = resources.adopt(mkdtempSync(join(setting.folder, "source-")), (path) =>
    rmSync(path, { recursive: true }),
  );
  const server = resources.use(await Server.start(setting.folder));
  const work = await prepare(server, size, folder);
  await server.sql("FLUSH");
  const costs = await repeated(TRIALS, (index) => server.usage.costOf(() => work(index + 1)));
  return costs.sort((a, b) => a[bound.of] - b[bound.of])[TRIALS >> 1];
}
