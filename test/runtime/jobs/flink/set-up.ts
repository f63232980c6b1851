/** An engine with a folder of input, and a stand-in for its cluster. */
import { systemClock } from "../../../../runtime/system/clock.ts";
import { until } from "../../../support/binary.ts";
import { TestEngine } from "../../../support/engine.ts";
import { FlinkStandIn } from "../../../support/flink-stand-in.ts";

/** Five times as fast, as the jobs are polled. */
function hurried() {
  const startMs = Date.now();
  return {
    nowMs: () => startMs + 5 * (Date.now() - startMs),
    after: (delayMs, callback) => systemClock.after(delayMs / 5, callback),
  };
}

export async function setUp() {
  const [flink, db] = [new FlinkStandIn(), await TestEngine.open({ clock: hurried() })];
  db.addFile("in/1.json", [{ n: 1 }]);
  await db.sql(`CREATE TABLE input (n INT)
    WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = 'json', 'source.monitor-interval' = '1 s')`);
  const define = ({ mode = "CONTINUOUS", url = flink.url, more = "" } = {}) => `CREATE OR ALTER MATERIALIZED TABLE t
    WITH ('engine' = 'flink', 'engine.url' = '${url}', 'connector' = 'filesystem', 'path' = 'out', 'format' = 'json' ${more})
    FRESHNESS = INTERVAL '1' HOUR REFRESH_MODE = ${mode} AS SELECT n FROM input`;
  const becomes = (status) => until(async () => (await db.status("t")) === status);
  return { flink, db, define, becomes };
}

/** As Flink names what it writes. */
export const flinkFile = (n) => `part-3f2b8c1e-7a4d-4e6f-9b0a-5c1d2e3f4a5b-task-0-file-${n}`;
