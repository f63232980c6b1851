/** Apache Flink as a peer: one TaskManager that stays warm from job to job, driven through the SQL Gateway. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import {
  type Cluster,
  freeClusterPorts,
  memberOf,
  startCluster,
  stopCluster,
  urlOf,
} from "../../scripts/flink-cluster.ts";
import { processIdOf, run } from "../../scripts/java.ts";
import { FILES } from "../input.ts";
import { type Cost, Usage } from "../usage.ts";

const MIB = 2 ** 20;
const POLL_MS = 250;

/** The collector with the best throughput, on a heap whose pages are all mapped before any clock starts. */
const JVM = ["-XX:+UseParallelGC", "-XX:+AlwaysPreTouch", "-XX:+UseTransparentHugePages"];

const CLUSTER_SETTINGS = {
  "taskmanager.numberOfTaskSlots": FILES,
  // A job that takes both cores must not make its cluster seem dead.
  "pekko.ask.timeout": "2min",
  "heartbeat.interval": "10s",
  "heartbeat.timeout": "5min",
};

type Settings = Readonly<Record<string, string>>;

/** Where the state is kept, and how the TaskManager's memory is divided for that. */
interface Backend {
  readonly heapMib: number;
  readonly youngMib: number;
  readonly managedMib: number;
  readonly settings: Settings;
}

const ON_HEAP: Backend = {
  heapMib: 6144,
  youngMib: 512,
  managedMib: 256,
  settings: { "state.backend.type": "hashmap", "execution.checkpointing.interval": "1s" },
};

/** The heap and RocksDB share 1 GB, and the JVM's own memory comes on top. Checkpoints are as rare as mtbin's commits may be in a backlog. */
export const ON_ROCKSDB: Backend = {
  heapMib: 320,
  youngMib: 160,
  managedMib: 704,
  settings: {
    "state.backend.type": "rocksdb",
    "state.backend.rocksdb.use-bloom-filter": "true",
    "execution.checkpointing.incremental": "true",
    "execution.checkpointing.interval": "30s",
  },
};

const JOB_SETTINGS: Settings = {
  "parallelism.default": String(FILES),
  "pipeline.object-reuse": "true",
  "table.exec.mini-batch.enabled": "true",
  "table.exec.mini-batch.allow-latency": "1s",
  "table.exec.mini-batch.size": "50000",
  "table.local-time-zone": "UTC",
  "restart-strategy.type": "none",
};

/** Which is fastest depends on the query and on its keys. */
const TUNINGS = {
  "mini-batches": {},
  "large mini-batches": { "table.exec.mini-batch.size": "1000000" },
  "no mini-batches": { "table.exec.mini-batch.enabled": "false" },
  "split distinct counts": { "table.optimizer.distinct-agg.split.enabled": "true" },
} satisfies Record<string, Settings>;

export type Tuning = keyof typeof TUNINGS;

export interface FlinkCost extends Omit<Cost, "writtenBytes"> {
  /** The peak without the garbage that the next collection freed. */
  readonly keptBytes: number;
}

interface Job {
  readonly state: string;
  readonly "end-time": number;
  readonly vertices: readonly { readonly id: string }[];
}

export class Flink implements AsyncDisposable {
  readonly #cluster: Cluster;
  readonly #collectorLog: string;
  #taskManager: Promise<number> | undefined;
  #isWarm = false;

  /** The cluster starts with its first job. */
  constructor(
    folder: string,
    private readonly backend = ON_HEAP,
  ) {
    this.#cluster = { directory: mkdtempSync(join(folder, "flink-")), firstPort: freeClusterPorts() };
    this.#collectorLog = join(this.#cluster.directory, "collector.log");
  }

  /**
   * Runs statements whose last starts a job, until that job ends. The clock starts when all its tasks run, which is after
   * planning, scheduling and the compiling of its operators. CPU time and memory are the TaskManager's alone.
   */
  async run(statements: readonly string[], tuning: Tuning): Promise<FlinkCost> {
    this.#taskManager ??= this.#start();
    const taskManager = await this.#taskManager;
    const usage = new Usage(taskManager);
    const [cpuBefore, earlier] = [usage.cpuSeconds, this.#collections().length];
    const jobId = await this.#submit(statements, { ...JOB_SETTINGS, ...this.backend.settings, ...TUNINGS[tuning] });
    const seconds = await this.#runningSeconds(jobId);
    const cpuSeconds = usage.cpuSeconds - cpuBefore;
    const besideHeap = usage.memoryBytes - this.backend.heapMib * MIB;
    // This logs how full the heap was at the end, and leaves it empty for the next job.
    run(["jcmd", String(taskManager), "GC.run"]);
    const collections = this.#collections().slice(earlier);
    const peak = (moment: "before" | "after"): number =>
      besideHeap + Math.max(...collections.map((one) => one[moment]));
    return { seconds, cpuSeconds, peakBytes: peak("before"), keptBytes: peak("after") };
  }

  /** The cost of the tuning that does best. The first job of all runs once more beforehand, for the JIT compiler. */
  async fastest(statements: readonly string[], tunings: readonly Tuning[]): Promise<FlinkCost> {
    if (!this.#isWarm) await this.run(statements, tunings[0]);
    this.#isWarm = true;
    const costs: FlinkCost[] = [];
    for (const tuning of tunings) costs.push(await this.run(statements, tuning));
    return costs.reduce((best, cost) => (cost.seconds < best.seconds ? cost : best));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await stopCluster(this.#cluster);
    rmSync(this.#cluster.directory, { recursive: true, force: true });
  }

  async #start(): Promise<number> {
    const { heapMib, youngMib, managedMib } = this.backend;
    const heap = [`-Xms${heapMib}m`, `-Xmx${heapMib}m`, `-Xmn${youngMib}m`];
    const jvm = [...heap, ...JVM, `-Xlog:gc:file=${this.#collectorLog}::filecount=0`];
    const settings = {
      ...CLUSTER_SETTINGS,
      "taskmanager.memory.task.heap.size": `${heapMib - 128}m`,
      "taskmanager.memory.managed.size": `${managedMib}m`,
    };
    await startCluster(this.#cluster, { taskManagers: 1, jvm, settings });
    const id = processIdOf(memberOf(this.#cluster, "taskmanager-1"));
    if (id === undefined) throw new Error("Flink's TaskManager ended as it started");
    return id;
  }

  /** Returns the job's id. */
  async #submit(statements: readonly string[], properties: Settings): Promise<string> {
    const sessions = `${urlOf(this.#cluster, "gateway")}/v2/sessions`;
    const { sessionHandle } = await request<{ sessionHandle: string }>(sessions, { properties });
    const session = `${sessions}/${sessionHandle}`;
    let result: { resultType?: string; jobID?: string } = {};
    for (const statement of statements) {
      const { operationHandle } = await request<{ operationHandle: string }>(`${session}/statements`, { statement });
      do {
        await Bun.sleep(10);
        result = await request(`${session}/operations/${operationHandle}/result/0`);
      } while (result.resultType === "NOT_READY");
    }
    if (!result.jobID) throw new Error("Flink started no job");
    return result.jobID;
  }

  async #runningSeconds(jobId: string): Promise<number> {
    const url = `${urlOf(this.#cluster, "jobManager")}/jobs/${jobId}`;
    while (!["FINISHED", "FAILED", "CANCELED"].includes((await request<{ status: string }>(`${url}/status`)).status)) {
      await Bun.sleep(POLL_MS);
    }
    const job = await request<Job>(url);
    if (job.state !== "FINISHED") {
      throw new Error(`Flink's job failed: ${JSON.stringify(await request(`${url}/exceptions`)).slice(0, 4000)}`);
    }
    const starts = await Promise.all(
      job.vertices.map(async ({ id }) => {
        type Times = { subtasks: { timestamps: { RUNNING: number } }[] };
        const { subtasks } = await request<Times>(`${url}/vertices/${id}/subtasktimes`);
        return subtasks.map(({ timestamps }) => timestamps.RUNNING);
      }),
    );
    return (job["end-time"] - Math.max(...starts.flat())) / 1000;
  }

  /** The bytes of heap in use around each garbage collection so far. */
  #collections(): { before: number; after: number }[] {
    const lines = readFileSync(this.#collectorLog, "utf8").matchAll(/(\d+)M->(\d+)M/g);
    return [...lines].map(([, before, after]) => ({ before: Number(before) * MIB, after: Number(after) * MIB }));
  }
}

async function request<T>(url: string, body?: object): Promise<T> {
  const response = await fetch(url, body && { method: "POST", body: JSON.stringify(body) });
  if (response.ok) return (await response.json()) as T;
  const causes = (await response.text()).match(/Caused by: .*?(?=\\n\\t)/g);
  throw new Error(`Flink answered ${response.status}: ${causes?.at(-1) ?? url}`);
}
