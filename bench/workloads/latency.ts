import { checkSameRows } from "../answers.ts";
import { Server } from "../engines/mtbin.ts";
import { quantile, repeated, seconds, type Workload } from "../workload.ts";

export const latency: Workload = {
  name: "latency",
  summary: "From starting the server to /health, and from posting a row to reading it in a CONTINUOUS aggregate",
  async run({ folder, repeats }) {
    const posts = 40 * repeats;
    const starts = await repeated(repeats, async () => {
      await using servers = new AsyncDisposableStack();
      return await seconds(async () => servers.use(await Server.start(folder)));
    });
    await using server = await Server.start(folder);
    await server.sql(`CREATE TABLE clicks (page STRING);
      CREATE MATERIALIZED TABLE views AS SELECT page, COUNT(*) AS n FROM clicks GROUP BY page`);
    const delays = await repeated(posts, (earlier) =>
      seconds(async () => {
        await server.post("clicks", "application/x-ndjson", '{"page":"home"}\n');
        while ((await server.sql("SELECT n FROM views"))[0]?.[0] !== earlier + 1);
      }),
    );
    checkSameRows(await server.sql("SELECT * FROM views"), [["home", posts]]);
    return [
      { name: "start to /health", unit: "ms", samples: starts.map((time) => time * 1000), target: { atMost: 1000 } },
      { name: "post to visible, median", unit: "ms", samples: [quantile(delays, 0.5) * 1000], target: { atMost: 8 } },
      { name: "post to visible, slowest", unit: "ms", samples: [quantile(delays, 1) * 1000], target: { atMost: 1000 } },
    ];
  },
};
