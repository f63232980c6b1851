/** Event time must free state as fast as an endless source makes it. */
import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { MB, quantile, repeated, type Workload } from "../workload.ts";

const ROWS_PER_SECOND = 200_000;
const KEYS = 50_000;
/** One a second. Over a shorter time, the garbage collector's swings hide the trend. */
const SAMPLES = 300;

/** Row n happens n hundredths of a millisecond after 1970. */
const source = (name: string): string => `
  CREATE TABLE ${name} (n BIGINT, ts AS TO_TIMESTAMP_LTZ(n / 100, 3), WATERMARK FOR ts AS ts - INTERVAL '0.1' SECOND)
  WITH ('connector' = 'datagen', 'rows-per-second' = '${ROWS_PER_SECOND}', 'fields.n.kind' = 'sequence',
        'fields.n.start' = '0', 'fields.n.end' = '9000000000000');`;

/** Each has one row, whose columns are equal if the answer is right. */
const QUERIES = {
  window: `SELECT SUM(hits) AS counted, COUNT(*) * ${100_000 / KEYS} AS expected FROM (
             SELECT COUNT(*) AS hits FROM TUMBLE(TABLE a, DESCRIPTOR(ts), INTERVAL '1' SECOND)
             GROUP BY window_start, window_end, n % ${KEYS})`,
  "interval-join": `SELECT COUNT(*) AS counted, MAX(a.n) + 1 AS expected
                    FROM a JOIN b ON a.n = b.n AND b.ts BETWEEN a.ts - INTERVAL '1' SECOND AND a.ts + INTERVAL '1' SECOND`,
};

export const endless: Workload[] = Object.entries(QUERIES).map(([name, query]) => ({
  name: `endless-${name}`,
  summary: "The server's memory over five minutes of 200,000 rows a second from each source",
  async run({ folder, scale }) {
    await using server = await Server.start(folder);
    await server.sql(
      `${source("a")} ${source("b")} CREATE MATERIALIZED TABLE answer FRESHNESS = INTERVAL '1' SECOND AS ${query}`,
    );
    const memory = await repeated(SAMPLES, async () => {
      await Bun.sleep(1000 * scale);
      return server.usage.memoryBytes / MB;
    });
    const [[counted, expected]] = await server.sql("FLUSH; SELECT * FROM answer");
    checkSameRows([[counted]], [[expected ?? "some rows"]]);
    const [early, late] = [memory.slice(SAMPLES / 4, SAMPLES / 2), memory.slice(-SAMPLES / 4)].map((part) =>
      quantile(part, 0.5),
    );
    return [
      { name: "memory in the second quarter", unit: "MB", samples: [early] },
      { name: "memory in the last quarter", unit: "MB", samples: [late] },
      { name: "last against second", unit: "×", samples: [late / early], target: { atMost: 1.1 } },
    ];
  },
}));
