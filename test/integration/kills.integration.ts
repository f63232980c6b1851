/** The built binary is killed at random moments under load, and must have lost and doubled nothing. */
import { expect, test } from "bun:test";
import { Process, TestServer, until } from "../support/binary.ts";
import { FILES, Ledger, PIPELINE, SUMS } from "../support/ledger.ts";
import { seeded } from "../support/random.ts";
import { setShards } from "../support/shards.ts";

const KILLS = Number(process.env.KILLS ?? 12);
/** Then a new data directory is begun, so that a long run does not slow down. */
const KILLS_PER_DIRECTORY = 25;
const random = seeded(Number(process.env.SEED ?? 1));

/** Until the server is gone. */
function keepBusy(ledger) {
  const { server } = ledger;
  const repeat = async (action, pauseMs) => {
    for (; ; await Bun.sleep(random.below(pauseMs))) await action();
  };
  const upload = async () => expect((await ledger.upload(random.pick([1, 1, 5, 20, 100, 1800]))).status).toBe(200);
  const change = () => {
    ledger.click();
    const rare = [
      setShards(random.pick([1, 2, 5])) + SUMS(random.pick(["total", "amount"])),
      "ALTER MATERIALIZED TABLE total REBUILD",
    ];
    return server.sql(random.chance(0.15) ? random.pick(rare) : "ALTER MATERIALIZED TABLE firsts REFRESH");
  };
  const isCutOff = (error) => /^(ECONNRESET|ECONNREFUSED|EPIPE|ConnectionClosed)$/.test(error.code);
  const clients = [repeat(upload, 30), repeat(upload, 30), repeat(change, 200)];
  return Promise.all(clients.map((client) => client.catch((error) => isCutOff(error) || Promise.reject(error))));
}

test(
  `${KILLS} times kill -9`,
  async () => {
    const counts = { kills: 0, killsAtStart: 0, uploads: 0, rows: 0, cutOff: 0, cutOffButCommitted: 0 };
    while (counts.kills < KILLS) {
      // So small a budget evicts every key.
      await using server = await TestServer.start({ files: FILES, args: ["--memory", "1kb"] });
      const ledger = new Ledger(server);
      await server.sql(`${setShards(2)} ${PIPELINE}; FLUSH`);
      for (const last = Math.min(KILLS, counts.kills + KILLS_PER_DIRECTORY); counts.kills < last; counts.kills++) {
        const clients = keepBusy(ledger);
        // By work done rather than by time, so that a slow machine is killed as deep in its work as a fast one.
        const uploads = ledger.acknowledged.size + random.below(8);
        await Promise.race([clients, until(() => ledger.acknowledged.size >= uploads)]);
        await Bun.sleep(random.below(60));
        await server.process.stop("SIGKILL");
        await clients;
        if (random.chance(0.15)) {
          const starting = new Process(["serve", "--data", "data", "--port", "0"], { folder: server.folder });
          await Bun.sleep(100 + random.below(500));
          await starting.stop("SIGKILL");
          counts.killsAtStart++;
        }
        await server.restart();
        counts.cutOff += ledger.sizes.length - ledger.acknowledged.size;
        counts.cutOffButCommitted += (await ledger.verifyUploads()).size - ledger.acknowledged.size;
        await ledger.verifyAll();
      }
      await ledger.verifyDeeply();
      counts.uploads += ledger.sizes.length;
      counts.rows += ledger.rows;
      console.log(counts);
    }
  },
  120_000 * KILLS,
);
