/** How the JSON aggregate grows with cores and with input. */
import { linkSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { Answer } from "../answers.ts";
import { eventFiles, totalsOver } from "../events.ts";
import { once } from "../input.ts";
import { type Course, intoTable } from "../race.ts";
import { MB, repeated, type Setting, scaled, type Workload } from "../workload.ts";

const COPIES = 10;

const cores: Workload = {
  name: "scaling-cores",
  summary: "The JSON aggregate with 100,000 keys, on one core and on all",
  async run(setting) {
    const { rows, course, answer } = await prepared(setting);
    const runs = await repeated(setting.repeats, async () => ({
      one: await intoTable(setting, course, { answer, onOneCore: true }),
      all: await intoTable(setting, course, { answer }),
    }));
    return [
      { name: "one core", unit: "M rows/s", samples: runs.map(({ one }) => rows / 1e6 / one.seconds) },
      { name: "all cores", unit: "M rows/s", samples: runs.map(({ all }) => rows / 1e6 / all.seconds) },
      {
        name: "speed against one core",
        unit: "×",
        samples: runs.map(({ one, all }) => one.seconds / all.seconds),
        target: { atLeast: 1.6 },
      },
    ];
  },
};

const input: Workload = {
  name: "scaling-input",
  summary: "The JSON aggregate with 100,000 keys, over 5 million lines and over the same files ten times",
  async run(setting) {
    const { course, answer, overCopies } = await prepared(setting);
    const oracle = `SELECT account, n * ${COPIES} AS n, total * ${COPIES} AS total, largest FROM (${course.oracle})`;
    const [longCourse, longAnswer] = [await overCopies(), await Answer.of(setting, { oracle })];
    const runs = await repeated(setting.repeats, async () => ({
      short: await intoTable(setting, course, { answer }),
      long: await intoTable(setting, longCourse, { answer: longAnswer }),
    }));
    return [
      { name: "time, once", unit: "s", samples: runs.map(({ short }) => short.seconds) },
      { name: "time, ten times", unit: "s", samples: runs.map(({ long }) => long.seconds) },
      {
        name: "time against once",
        unit: "×",
        samples: runs.map(({ short, long }) => long.seconds / short.seconds),
        target: { atMost: 11 },
      },
      { name: "peak memory, once", unit: "MB", samples: runs.map(({ short }) => short.peakBytes / MB) },
      { name: "peak memory, ten times", unit: "MB", samples: runs.map(({ long }) => long.peakBytes / MB) },
      {
        name: "memory against once",
        unit: "×",
        samples: runs.map(({ short, long }) => long.peakBytes / short.peakBytes),
        target: { atMost: 1.1 },
      },
    ];
  },
};

export const scaling = [cores, input];

interface Prepared {
  readonly rows: number;
  readonly course: Course;
  readonly answer: Answer;
  overCopies(): Promise<Course>;
}

async function prepared(setting: Setting): Promise<Prepared> {
  const events = { rows: scaled(5_000_000, setting), keys: 100_000 };
  const path = await eventFiles(setting, events);
  const course = totalsOver(path, events);
  /** Links, so that both inputs are wholly in the page cache. */
  const overCopies = async (): Promise<Course> => {
    await once(`${path}-copies`, async (copies) => {
      mkdirSync(copies);
      for (let copy = 0; copy < COPIES; copy++) {
        for (const name of readdirSync(path)) linkSync(join(path, name), join(copies, `${copy}-${name}`));
      }
    });
    return totalsOver(`${path}-copies`, events);
  };
  return { rows: events.rows, course, answer: await Answer.of(setting, course), overCopies };
}
