/** A topic that is written, compacted, recreated and truncated, read through fetches that come back empty or short. */
import { expect, test } from "bun:test";
import { TestEngine } from "../support/engine.ts";
import { KafkaStandIn } from "../support/kafka-stand-in.ts";
import { seeded } from "../support/random.ts";
import { withSideWorker } from "../support/side-worker.ts";

const FIRST = Number(process.env.SEED ?? 1);
const SEEDS = Number(process.env.SEEDS ?? (process.env.SEED ? 1 : 3));
const STEPS = 20;

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const numbersIn = (batches) => batches.flatMap(({ kind, values }) => (kind === "data" ? values.map(({ n }) => n) : []));

test.each(Array.from({ length: SEEDS }, (_, index) => FIRST + index))(
  "seed %i reads each record once",
  async (seed) => {
    // Fetches race with the steps, so they draw from a sequence of their own.
    if (seed % 2 === 0) withSideWorker();
    const [random, weather] = [seeded(seed), seeded(-seed)];
    using broker = await KafkaStandIn.start();
    broker.disturb = (bytes) =>
      weather.pick([null, bytes.subarray(0, 0), bytes.subarray(0, weather.below(bytes.length)), bytes, bytes]);
    let logs = broker.create("t", 1 + random.below(3));
    const engine = await TestEngine.open();
    await engine.sql(`CREATE TABLE t (n INT) ${broker.with({ topic: "t" })};
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM t;
    CREATE MATERIALIZED TABLE f FRESHNESS = INTERVAL '1' DAY REFRESH_MODE = FULL AS SELECT n FROM t`);

    /** What `m` should hold: all that the topic has held at the end of a step, since `m` was last built. */
    let model = new Set();
    let count = 0;
    const held = () => numbersIn(logs.flatMap(({ batches }) => batches));
    const values = () => Array.from({ length: 1 + random.below(5) }, () => ({ n: count++ }));
    const write = () => {
      for (let batches = 1 + random.below(4); batches > 0; batches--) {
        if (random.chance(0.6)) random.pick(logs).append(values());
        else random.pick(logs).transact(values(), { aborts: random.chance(0.5) });
      }
    };
    const whileSuspended = async (change) => {
      await engine.sql("ALTER MATERIALIZED TABLE m SUSPEND");
      change();
      await engine.sql("ALTER MATERIALIZED TABLE m RESUME");
    };
    const failsUntilRebuilt = async (message) => {
      expect((await engine.refusal("FLUSH")).message).toContain(message);
      await engine.sql(`ALTER MATERIALIZED TABLE m SET ('evolution.allow-data-loss' = 'true');
      ALTER MATERIALIZED TABLE m REBUILD`);
      model = new Set();
    };
    const steps = {
      write,
      restart: () => engine.restart().then(write),
      elect: () => [random.pick(logs).elect(), write()],
      expire: (log = random.pick(logs)) =>
        log.expire(log.batches.findLast(({ kind }) => kind === "data")?.offset ?? log.start),
      compact: () => whileSuspended(() => [write(), random.pick(logs).compact(() => random.chance(0.7))]),
      async recreate() {
        await whileSuspended(() => {
          logs = broker.create("t", 1 + random.below(3));
          write();
        });
        await failsUntilRebuilt("deleted and created again");
      },
      async truncate(log = random.pick(logs)) {
        const lost = log.batches.findLast(({ kind }) => kind === "data");
        if (!lost) return;
        const { end } = log;
        await whileSuspended(() => {
          log.elect(lost.offset);
          if (random.chance(0.7)) while (log.end <= end) log.append(values());
        });
        await failsUntilRebuilt("were truncated");
      },
    };

    for (let step = 0, name = "write"; step < STEPS; step++, name = random.pick(["write", ...Object.keys(steps)])) {
      await steps[name]();
      if (logs.every(({ start, end }) => start === end)) write();
      model = model.union(new Set(held()));
      const read = async (script) => sorted((await engine.sql(script)).flat());
      const place = `step ${step}, ${name}`;
      expect(await read("FLUSH; SELECT n FROM m"), place).toEqual(sorted([...model]));
      const snapshot = random.pick(["SELECT n FROM t", "ALTER MATERIALIZED TABLE f REFRESH; FLUSH; SELECT n FROM f"]);
      expect(await read(snapshot), place).toEqual(sorted(held()));
    }
  },
);
