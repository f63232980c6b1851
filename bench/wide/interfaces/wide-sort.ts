/** The first of many long documents, which must not take memory for them all. */
import { checkSameRows } from "../../answers.ts";
import { Server } from "../../engines/mtbin.ts";
import { MB, scaled, type Workload } from "../../workload.ts";

/** Of an MD5 in hex, which makes 100 KB. */
const REPEATS = 3125;

export const wideSort: Workload = {
  name: "interfaces-wide-sort",
  summary:
    "`ORDER BY doc LIMIT 1` over a stored table of 200 MB, in 2,000 documents, on a server that has just started",
  async run(setting) {
    const documents = scaled(2000, setting);
    await using server = await Server.start(setting.folder);
    await server.sql(`SET 'execution.runtime-mode' = 'batch';
      CREATE TABLE numbers (i INT) WITH ('connector' = 'datagen', 'rows-per-second' = '1000000000',
        'fields.i.kind' = 'sequence', 'fields.i.start' = '1', 'fields.i.end' = '${documents}');
      CREATE TABLE docs (i INT, doc STRING);
      INSERT INTO docs SELECT i, REPEAT(MD5(CAST(i AS STRING)), ${REPEATS}) FROM numbers`);
    await server.kill();
    await server.restart();
    await server.sql("SELECT COUNT(*) FROM docs");
    const before = server.usage.peakMemoryBytes;
    const first = await setting.duckDb.rows(`SELECT i, repeat(md5(CAST(i AS VARCHAR)), ${REPEATS})
      FROM range(1, ${documents + 1}) AS numbers (i) ORDER BY md5(CAST(i AS VARCHAR)) LIMIT 1`);
    const { seconds, peakBytes } = await server.usage.costOf(async () =>
      checkSameRows(await server.sql("SELECT * FROM docs ORDER BY doc LIMIT 1"), first),
    );
    return [
      { name: "time", unit: "s", samples: [seconds] },
      { name: "growth of the peak memory", unit: "MB", samples: [(peakBytes - before) / MB], target: { atMost: 200 } },
    ];
  },
};
