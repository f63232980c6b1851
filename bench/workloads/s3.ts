/** What a bucket costs against the local disk. MinIO runs on loopback, and takes its share of the same cores. */
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { freePortRange, processIdOf } from "../../scripts/java.ts";
import {
  clientOf,
  createBucket,
  environmentOf,
  type S3Server,
  serviceOf,
  startS3,
  stopS3,
} from "../../scripts/s3-server.ts";
import { Answer, checkSameRows } from "../answers.ts";
import { BINARY, Server } from "../engines/mtbin.ts";
import { eventColumns, eventFiles, TOTALS, totalsOver } from "../events.ts";
import { fileOptions, warm } from "../input.ts";
import { type Cost, Usage } from "../usage.ts";
import { figuresFrom, MB, repeated, type Setting, scaled, type Workload } from "../workload.ts";

const BUCKET = "bench";
const LAG_SAMPLE_MS = 100;

async function temporaryS3(folder: string): Promise<S3Server & AsyncDisposable> {
  const server = { directory: mkdtempSync(join(folder, "s3-")), port: freePortRange(1) };
  await startS3(server);
  createBucket(server, BUCKET);
  return {
    ...server,
    async [Symbol.asyncDispose]() {
      await stopS3(server, "SIGKILL");
      rmSync(server.directory, { recursive: true, force: true });
    },
  };
}

const refresh: Workload = {
  name: "s3-refresh",
  summary: "A FULL refresh of a GROUP BY over 10 million Parquet rows with 100,000 keys, in S3 and on the local disk",
  needsPeer: true,
  async run(setting) {
    const events = { rows: scaled(10_000_000, setting), keys: 100_000, format: "parquet" } as const;
    const input = await eventFiles(setting, events);
    await using s3 = await temporaryS3(setting.folder);
    for (const name of readdirSync(input))
      await clientOf(s3, BUCKET).write(`events/${name}`, Bun.file(join(input, name)));
    await warm(input);
    const answer = await Answer.of(setting, totalsOver(input, events));
    const minio = new Usage(processIdOf(serviceOf(s3)) as number);
    /** Of a process's first refresh, and of its second. */
    const costsOver = async (path: string): Promise<(Cost & { minioSeconds: number })[]> => {
      await using server = await Server.start(setting.folder, { env: environmentOf(s3) });
      await server.sql(`CREATE TABLE events (${eventColumns()}) WITH (${fileOptions(path, "parquet")})`);
      return await repeated(2, async (turn) => {
        const create = `CREATE MATERIALIZED TABLE totals${turn} FRESHNESS = INTERVAL '1' DAY AS ${TOTALS}; FLUSH`;
        const before = minio.cpuSeconds;
        const cost = await server.usage.costOf(() => server.sql(create));
        const minioSeconds = minio.cpuSeconds - before;
        await answer.checkTable(server, `totals${turn}`);
        return { ...cost, minioSeconds };
      });
    };
    const runs = await repeated(setting.repeats, async () => ({
      local: await costsOver(input),
      bucket: await costsOver(`s3://${BUCKET}/events`),
    }));
    const [first, second] = ["first refresh, time against the disk", "second, time against the disk"];
    return figuresFrom(
      runs,
      [
        ["the second over the disk", "s", ({ local }) => local[1].seconds],
        ["the second over S3", "s", ({ bucket }) => bucket[1].seconds],
        [first, "×", ({ local, bucket }) => bucket[0].seconds / local[0].seconds],
        [second, "×", ({ local, bucket }) => bucket[1].seconds / local[1].seconds],
        ["CPU time over the disk", "s", ({ local }) => local[1].cpuSeconds],
        ["CPU time over S3", "s", ({ bucket }) => bucket[1].cpuSeconds],
        ["more memory over S3", "MB", ({ local, bucket }) => (bucket[1].peakBytes - local[1].peakBytes) / MB],
        ["MinIO's CPU time", "s", ({ bucket }) => bucket[1].minioSeconds],
      ],
      { [first]: { atMost: 1.3 }, [second]: { atMost: 1.3 } },
    );
  },
};

const backup: Workload = {
  name: "s3-backup",
  summary: "5 million rows in uploads of 10,000, as fast as they are taken, with and without --backup-to",
  needsPeer: true,
  async run(setting) {
    const upload = await eventFiles(setting, { rows: 20_000, keys: 100_000 });
    const bodies = await Promise.all(readdirSync(upload).map((name) => Bun.file(join(upload, name)).bytes()));
    await using s3 = await temporaryS3(setting.folder);
    const ingest = (target?: string) => ingestWith(setting, s3, bodies, target);
    const runs = await repeated(setting.repeats, async (run) => ({
      none: await ingest(),
      folder: await ingest(join(s3.directory, `backup-${run}`)),
      bucket: await ingest(`s3://${BUCKET}/backup-${run}`),
    }));
    const lags = ["longest lag to a folder", "longest lag to S3"];
    return figuresFrom(
      runs,
      [
        ["with no backup", "M rows/s", ({ none }) => none.rows / none.seconds / 1e6],
        ["time with a folder", "×", ({ none, folder }) => folder.seconds / none.seconds],
        ["time with S3", "×", ({ none, bucket }) => bucket.seconds / none.seconds],
        ["mtbin's CPU time with S3", "×", ({ none, bucket }) => bucket.cpuSeconds / none.cpuSeconds],
        ["more memory with S3", "MB", ({ none, bucket }) => (bucket.peakBytes - none.peakBytes) / MB],
        [lags[0], "s", ({ folder }) => folder.lagSeconds],
        [lags[1], "s", ({ bucket }) => bucket.lagSeconds],
      ],
      Object.fromEntries(lags.map((name) => [name, { atMost: 5 }])),
    );
  },
};

/** The backup is then restored, and must hold the same totals. */
async function ingestWith(
  setting: Setting,
  s3: S3Server,
  bodies: readonly Uint8Array<ArrayBuffer>[],
  target: string | undefined,
): Promise<Cost & { rows: number; lagSeconds: number }> {
  const env = environmentOf(s3);
  await using server = await Server.start(setting.folder, { env, flags: target ? ["--backup-to", target] : [] });
  await server.sql(`CREATE TABLE events (${eventColumns()});
    CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND AS ${TOTALS}`);
  let [lagSeconds, isLoaded] = [0, false];
  const watchLag = async (): Promise<void> => {
    for (let lag = 0; !isLoaded || lag > 0; await Bun.sleep(LAG_SAMPLE_MS)) {
      const metrics = new TextDecoder().decode(await server.request("/metrics"));
      lag = Number(/^mtbin_backup_lag_seconds (\S+)/m.exec(metrics)?.[1] ?? 0);
      lagSeconds = Math.max(lagSeconds, lag);
    }
  };
  const watching = watchLag();
  const uploads = scaled(500, setting);
  const cost = await server.usage.costOf(async () => {
    await repeated(uploads, (index) => server.post("events", "application/x-ndjson", bodies[index % bodies.length]));
    await server.sql("FLUSH");
  });
  await Bun.sleep(LAG_SAMPLE_MS);
  isLoaded = true;
  await watching;
  const count = "SELECT COUNT(*), SUM(amount) FROM events";
  const expected = await server.sql(count);
  await server.kill();
  if (target) {
    const data = mkdtempSync(join(s3.directory, "restored-"));
    await Bun.$`${BINARY} restore ${target} --data ${data}`.env(env).quiet();
    const found = await Bun.$`${BINARY} sql --data ${data} --format csv -e ${count}`.text();
    checkSameRows([found.trim().split("\n")[1].split(",").map(Number)], expected);
    rmSync(data, { recursive: true });
  }
  return { ...cost, rows: Number(expected[0][0]), lagSeconds };
}

export const s3Workloads = [refresh, backup];
