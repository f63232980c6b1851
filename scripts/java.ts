/** What Kafka and Flink share as local services: jars from Maven, and a JVM that outlives the script that started it. */
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createConnection } from "node:net";
import { dirname, join } from "node:path";

export const CACHE = join(import.meta.dir, "..", ".cache");
export const HOST = "127.0.0.1";
/** A short life on a small machine is better spent running than compiling. */
export const QUICK_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"];
const START_TIMEOUT_MS = 180_000;

export interface Jars {
  /** As `group:artifact:version`, or with `:classifier` after it, each with what it depends on. */
  readonly withDependencies: readonly string[];
  /** Jars that bundle what they need. */
  readonly alone?: readonly string[];
}

/** Fills `directory/lib` and runs `finish`, unless that was done before. */
export function install(directory: string, { withDependencies, alone = [] }: Jars, finish = (): void => {}): void {
  const done = join(directory, "installed");
  const nothingElse = "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>";
  const dependencies = [
    ...withDependencies.map((jar) => dependency(jar)),
    ...alone.map((jar) => dependency(jar, nothingElse)),
  ];
  const project = `<project><modelVersion>4.0.0</modelVersion>
    <groupId>mtbin</groupId><artifactId>service</artifactId><version>0</version>
    <dependencies>${dependencies.join("")}</dependencies></project>`;
  if (existsSync(done) && readFileSync(done, "utf8") === project) return;
  console.error(`Installing into ${directory} with Maven…`);
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, "pom.xml"), project);
  const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
  run(["mvn", "-B", "-q", "-f", join(directory, "pom.xml"), copy, `-DoutputDirectory=${join(directory, "lib")}`]);
  finish();
  writeFileSync(done, project);
}

function dependency(jar: string, more = ""): string {
  const [group, artifact, version, classifier] = jar.split(":");
  const variant = classifier ? `<classifier>${classifier}</classifier>` : "";
  return `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version>${variant}${more}</dependency>`;
}

export function run(command: string[]): void {
  const { success, stdout, stderr } = Bun.spawnSync(command);
  if (!success) throw new Error(`${command[0]} failed:\n${stdout}${stderr}`);
}

/** One JVM, or another program. Its log and its process id are kept in `<stem>.log` and `<stem>.pid`. */
export interface Service {
  readonly stem: string;
}

export interface Launch {
  /** In place of `java`. It must be given the service's stem as an argument, by which its process is known again. */
  readonly program?: string;
  readonly args: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  isReady(): Promise<boolean>;
}

export async function startService(service: Service, { program, args, env, isReady }: Launch): Promise<void> {
  mkdirSync(dirname(service.stem), { recursive: true });
  const log = openSync(`${service.stem}.log`, "a");
  const child = Bun.spawn(program ? [program, ...args] : ["java", `-Dmtbin.service=${service.stem}`, ...args], {
    stdio: ["ignore", log, log],
    env: { ...process.env, ...env },
    detached: true,
  });
  child.unref();
  writeFileSync(`${service.stem}.pid`, String(child.pid));
  const deadlineMs = Date.now() + START_TIMEOUT_MS;
  while (!(await isReady())) {
    if (child.exitCode !== null || Date.now() > deadlineMs) {
      child.kill("SIGKILL");
      throw new Error(`${service.stem} did not start:\n${readFileSync(`${service.stem}.log`, "utf8").slice(-4000)}`);
    }
    await Bun.sleep(100);
  }
}

export async function stopService(service: Service, signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
  const id = processIdOf(service);
  if (id !== undefined) process.kill(id, signal);
  while (processIdOf(service) !== undefined) await Bun.sleep(100);
  rmSync(`${service.stem}.pid`, { force: true });
}

/** Undefined unless it runs: the id on file may since have gone to another program. */
export function processIdOf(service: Service): number | undefined {
  if (!existsSync(`${service.stem}.pid`)) return undefined;
  const id = readFileSync(`${service.stem}.pid`, "utf8");
  const command = Bun.spawnSync(["ps", "-ww", "-o", "args=", "-p", id]).stdout.toString();
  return command.includes(`${service.stem} `) ? Number(id) : undefined;
}

export function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createConnection({ host: HOST, port }, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", () => resolve(false));
  });
}

/** The first of `count` free ports in a row, below those that the system gives to outgoing connections. */
export function freePortRange(count: number): number {
  for (;;) {
    const first = 20_000 + Math.floor(Math.random() * 10_000);
    try {
      for (let port = first; port < first + count; port++)
        Bun.listen({ hostname: HOST, port, socket: { data() {} } }).stop(true);
      return first;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
}
