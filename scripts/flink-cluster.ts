/**
 * An Apache Flink session cluster on loopback: a JobManager, TaskManagers and the SQL Gateway, each its own process.
 * It needs Java 17 or later, and Maven the first time.
 */
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import {
  accepts,
  CACHE,
  freePortRange,
  HOST,
  install,
  processIdOf,
  QUICK_JVM,
  type Service,
  startService,
  stopService,
} from "./java.ts";

export const FLINK_VERSION = "2.2.0";
const HOME = join(CACHE, `flink-${FLINK_VERSION}`);
const flink = (module: string): string => `org.apache.flink:flink-${module}:${FLINK_VERSION}`;
/** Maven has no binary distribution, so this is its `lib` folder module by module, with Kafka and Parquet. */
const JARS = {
  withDependencies: [
    ...["clients", "runtime-web", "statebackend-rocksdb", "table-api-java-bridge", "parquet"].map(flink),
    "org.apache.hadoop:hadoop-client-runtime:3.4.1",
    "org.slf4j:slf4j-simple:1.7.36",
  ],
  alone: [
    ...["table-planner-loader", "table-runtime", "connector-files", "csv", "json", "cep"].map(flink),
    ...["sql-gateway", "sql-client"].map(flink),
    "org.apache.flink:flink-sql-connector-kafka:5.0.0-2.2",
  ],
};
const PAIMON_HOME = join(CACHE, "paimon-flink-2.1.0");
const PAIMON_JARS = { withDependencies: [], alone: ["org.apache.paimon:paimon-flink-2.2:2.1.0"] };
/** Flink's serializers reach into these packages of the JDK. */
const OPENED = [
  "lang",
  "net",
  "io",
  "nio",
  "lang.reflect",
  "text",
  "time",
  "util",
  "util.concurrent",
  "util.concurrent.atomic",
]
  .map((name) => `java.${name}`)
  .concat("sun.nio.ch")
  .map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`);

/** On consecutive ports. */
const PORTS = ["jobManager", "gateway", "rpc"] as const;

export interface Cluster {
  /** Holds its settings, logs, process ids and checkpoints. */
  readonly directory: string;
  readonly firstPort: number;
}

export interface ClusterOptions {
  readonly taskManagers?: number;
  /** Without it no SQL can be sent over HTTP, but the SQL client still works. */
  readonly gateway?: boolean;
  /** The flags of each TaskManager's JVM. */
  readonly jvm?: readonly string[];
  /** Entries of Flink's `config.yaml`, over those of `settingsOf`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

/** The one that keeps its checkpoints beside the project. */
export function localCluster(firstPort: number): Cluster {
  return { directory: join(CACHE, "cluster"), firstPort };
}

export function freeClusterPorts(): number {
  return freePortRange(PORTS.length);
}

export function urlOf(cluster: Cluster, listener: "jobManager" | "gateway"): string {
  return `http://${HOST}:${portOf(cluster, listener)}`;
}

function portOf({ firstPort }: Cluster, listener: (typeof PORTS)[number]): number {
  return firstPort + PORTS.indexOf(listener);
}

/** One of the cluster's processes, for `stopService` and `processIdOf`. */
export function memberOf({ directory }: Cluster, name: "jobmanager" | "gateway" | `taskmanager-${number}`): Service {
  return { stem: join(directory, name) };
}

export function installFlink(): void {
  install(HOME, JARS);
  install(PAIMON_HOME, PAIMON_JARS);
}

/** The arguments of `java` for one of Flink's programs, which finds its cluster by `FLINK_CONF_DIR`, the cluster's directory. */
export function flinkArguments(
  mainClass: string,
  args: readonly string[],
  jvm: readonly string[] = QUICK_JVM,
): string[] {
  const logging = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn";
  const jars = [HOME, PAIMON_HOME].map((home) => join(home, "lib", "*")).join(delimiter);
  return [...jvm, ...OPENED, logging, "-cp", jars, `org.apache.flink.${mainClass}`, ...args];
}

/** Starts those of its processes that do not run, so it also replaces one that was killed. */
export async function startCluster(cluster: Cluster, options: ClusterOptions = {}): Promise<void> {
  const { taskManagers = 2, gateway = true, jvm, settings } = options;
  installFlink();
  mkdirSync(cluster.directory, { recursive: true });
  const entries = Object.entries({ ...settingsOf(cluster), ...settings });
  const yaml = entries.map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`).join("");
  writeFileSync(join(cluster.directory, "config.yaml"), yaml);

  const start = async (service: Service, args: string[], port?: number): Promise<void> => {
    if (processIdOf(service) !== undefined) return;
    if (port !== undefined && (await accepts(port))) throw new Error(`Something else listens on ${HOST}:${port}.`);
    const isReady = async (): Promise<boolean> =>
      port ? accepts(port) : (await registeredTaskManagers(cluster)) >= taskManagers;
    await startService(service, { args, env: { FLINK_CONF_DIR: cluster.directory }, isReady });
  };
  const configured = ["--configDir", cluster.directory];
  const jobManager = flinkArguments("runtime.entrypoint.StandaloneSessionClusterEntrypoint", configured);
  const startTaskManager = (name: `taskmanager-${number}`): Promise<void> => {
    const args = [...configured, "-D", `taskmanager.resource-id=${name}`];
    return start(memberOf(cluster, name), flinkArguments("runtime.taskexecutor.TaskManagerRunner", args, jvm));
  };
  await Promise.all([
    start(memberOf(cluster, "jobmanager"), jobManager, portOf(cluster, "jobManager")),
    gateway &&
      start(memberOf(cluster, "gateway"), flinkArguments("table.gateway.SqlGateway", []), portOf(cluster, "gateway")),
    ...Array.from({ length: taskManagers }, (_, index) => startTaskManager(`taskmanager-${index + 1}`)),
  ]);
}

/** Ends every process at once. Jobs are lost, and their checkpoints stay. */
export async function stopCluster({ directory }: Cluster): Promise<void> {
  mkdirSync(directory, { recursive: true });
  const stems = readdirSync(directory).flatMap((name) =>
    name.endsWith(".pid") ? [join(directory, name.slice(0, -".pid".length))] : [],
  );
  await Promise.all(stems.map((stem) => stopService({ stem }, "SIGKILL")));
}

async function registeredTaskManagers(cluster: Cluster): Promise<number> {
  if (!(await accepts(portOf(cluster, "jobManager")))) return 0;
  await Bun.sleep(400);
  const response = await fetch(`${urlOf(cluster, "jobManager")}/overview`);
  return response.ok ? ((await response.json()) as { taskmanagers: number }).taskmanagers : 0;
}

function settingsOf(cluster: Cluster): Record<string, string | number> {
  return {
    "jobmanager.rpc.address": HOST,
    "jobmanager.rpc.port": portOf(cluster, "rpc"),
    "jobmanager.bind-host": HOST,
    "rest.address": HOST,
    "rest.bind-address": HOST,
    "rest.port": portOf(cluster, "jobManager"),
    "sql-gateway.endpoint.rest.address": HOST,
    "sql-gateway.endpoint.rest.bind-address": HOST,
    "sql-gateway.endpoint.rest.port": portOf(cluster, "gateway"),
    "taskmanager.host": HOST,
    "taskmanager.bind-host": HOST,
    "taskmanager.numberOfTaskSlots": 4,
    "parallelism.default": 1,
    "io.tmp.dirs": join(cluster.directory, "tmp"),
    "web.tmpdir": join(cluster.directory, "tmp"),
    "execution.checkpointing.dir": `file://${join(cluster.directory, "checkpoints")}`,
    "execution.checkpointing.savepoint-dir": `file://${join(cluster.directory, "savepoints")}`,
    // Flink's start scripts would work these out from one total.
    "taskmanager.cpu.cores": 1,
    "taskmanager.memory.framework.heap.size": "128m",
    "taskmanager.memory.framework.off-heap.size": "128m",
    "taskmanager.memory.task.heap.size": "384m",
    "taskmanager.memory.task.off-heap.size": "0m",
    "taskmanager.memory.managed.size": "1g",
    "taskmanager.memory.network.min": "128m",
    "taskmanager.memory.network.max": "128m",
    "taskmanager.memory.jvm-metaspace.size": "256m",
    "taskmanager.memory.jvm-overhead.min": "192m",
    "taskmanager.memory.jvm-overhead.max": "192m",
    // A busy machine takes long to start a JVM.
    "pekko.startup-timeout": "2min",
    // On loopback a lost process is noticed, and a new one registered, in seconds.
    "heartbeat.interval": "2s",
    "cluster.registration.max-timeout": "1s",
    "cluster.registration.error-delay": "1s",
    "cluster.registration.refused-registration-delay": "1s",
  };
}
