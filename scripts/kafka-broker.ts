/** One Apache Kafka node in KRaft mode on loopback. It needs Java 17 or later, and Maven the first time. */
import { existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createConnection } from "node:net";
import { join } from "node:path";

const KAFKA_VERSION = "4.1.1";
const CACHE = join(import.meta.dir, "..", ".cache", `kafka-${KAFKA_VERSION}`);
const HOST = "127.0.0.1";
const START_TIMEOUT_MS = 180_000;
/** A short life on a small machine is better spent running than compiling. */
const QUICK_JVM = ["-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"];

/** The one account of the SASL listeners, for PLAIN and both SCRAM mechanisms. */
export const ACCOUNT = { username: "alice", password: "wonder-land" } as const;
/** The broker's own certificate, which is also the only client certificate that it trusts. */
export const TLS_FILES = {
  certificate: join(CACHE, "broker.pem"),
  truststore: join(CACHE, "truststore.jks"),
  keystore: join(CACHE, "keystore.p12"),
  password: "changeit",
} as const;

/** On consecutive ports. */
const LISTENERS = ["PLAINTEXT", "CONTROLLER", "SASL_PLAINTEXT", "SASL_SSL", "SSL"] as const;

export interface Broker {
  /** Holds its settings, topics, log and process id. */
  readonly directory: string;
  readonly firstPort: number;
}

/** The one that keeps its topics beside the project. */
export function localBroker(firstPort: number): Broker {
  return { directory: join(CACHE, "..", "broker"), firstPort };
}

/** The first of enough free ports in a row, below those that the system gives to outgoing connections. */
export function freePorts(): number {
  for (;;) {
    const first = 20_000 + Math.floor(Math.random() * 10_000);
    try {
      for (const index of LISTENERS.keys())
        Bun.listen({ hostname: HOST, port: first + index, socket: { data() {} } }).stop(true);
      return first;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
}

export function addressOf({ firstPort }: Broker, listener: (typeof LISTENERS)[number] = "PLAINTEXT"): string {
  return `${HOST}:${firstPort + LISTENERS.indexOf(listener)}`;
}

/** The command line for one of Kafka's own programs, such as `org.apache.kafka.tools.ConsoleProducer`. */
export function javaCommand(mainClass: string, args: readonly string[], jvm: readonly string[] = QUICK_JVM): string[] {
  const logging = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn";
  return ["java", ...jvm, logging, "-cp", join(CACHE, "lib", "*"), mainClass, ...args];
}

/** Keeps the topics that the directory already holds. */
export async function startBroker(broker: Broker, jvm: readonly string[] = QUICK_JVM): Promise<void> {
  install();
  const { directory } = broker;
  if (runningId(broker) !== undefined) return;
  if (await accepts(broker.firstPort)) throw new Error(`Something else listens on ${addressOf(broker)}.`);
  mkdirSync(directory, { recursive: true });
  const settings = join(directory, "server.properties");
  writeFileSync(settings, settingsOf(broker));
  if (!existsSync(join(directory, "topics", "meta.properties"))) format(settings);
  const logPath = join(directory, "broker.log");
  const log = openSync(logPath, "a");
  const child = Bun.spawn(javaCommand("kafka.Kafka", [settings], jvm), { stdio: ["ignore", log, log], detached: true });
  child.unref();
  writeFileSync(join(directory, "pid"), String(child.pid));
  const deadlineMs = Date.now() + START_TIMEOUT_MS;
  while (!(await accepts(broker.firstPort))) {
    if (child.exitCode !== null || Date.now() > deadlineMs) {
      child.kill("SIGKILL");
      throw new Error(`Kafka did not start:\n${readFileSync(logPath, "utf8").slice(-4000)}`);
    }
    await Bun.sleep(100);
  }
}

export async function stopBroker(broker: Broker, signal: "SIGTERM" | "SIGKILL" = "SIGTERM"): Promise<void> {
  const id = runningId(broker);
  if (id !== undefined) process.kill(id, signal);
  while (runningId(broker) !== undefined) await Bun.sleep(100);
  rmSync(join(broker.directory, "pid"), { force: true });
}

/** The id on file may since have gone to another program. */
function runningId({ directory }: Broker): number | undefined {
  const path = join(directory, "pid");
  if (!existsSync(path)) return undefined;
  const id = readFileSync(path, "utf8");
  const command = Bun.spawnSync(["ps", "-ww", "-o", "args=", "-p", id]).stdout.toString();
  return command.includes(join(directory, "server.properties")) ? Number(id) : undefined;
}

function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createConnection({ host: HOST, port }, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", () => resolve(false));
  });
}

function settingsOf(broker: Broker): string {
  const listeners = LISTENERS.map((name) => `${name}://${addressOf(broker, name)}`).join(",");
  const protocols = LISTENERS.map((name) => `${name}:${name === "CONTROLLER" ? "PLAINTEXT" : name}`).join(",");
  const security = "org.apache.kafka.common.security";
  const logins = ["sasl_plaintext", "sasl_ssl"].flatMap((listener) => [
    `listener.name.${listener}.plain.sasl.jaas.config=${security}.plain.PlainLoginModule required user_${ACCOUNT.username}="${ACCOUNT.password}";`,
    `listener.name.${listener}.scram-sha-256.sasl.jaas.config=${security}.scram.ScramLoginModule required;`,
    `listener.name.${listener}.scram-sha-512.sasl.jaas.config=${security}.scram.ScramLoginModule required;`,
  ]);
  return `process.roles=broker,controller
node.id=1
controller.quorum.voters=1@${addressOf(broker, "CONTROLLER")}
controller.listener.names=CONTROLLER
listener.security.protocol.map=${protocols}
listeners=${listeners}
advertised.listeners=${listeners}
log.dirs=${join(broker.directory, "topics")}
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
log.retention.ms=-1
log.cleaner.dedupe.buffer.size=16777216
log.index.size.max.bytes=1048576
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
${logins.join("\n")}
ssl.keystore.type=PKCS12
ssl.keystore.location=${TLS_FILES.keystore}
ssl.keystore.password=${TLS_FILES.password}
ssl.truststore.location=${TLS_FILES.truststore}
ssl.truststore.password=${TLS_FILES.password}
listener.name.ssl.ssl.client.auth=required
`;
}

function format(settings: string): void {
  const clusterId = Buffer.from(crypto.getRandomValues(new Uint8Array(16)).fill(0, 0, 1)).toString("base64url");
  const accounts = ["SCRAM-SHA-256", "SCRAM-SHA-512"].flatMap((mechanism) => [
    "--add-scram",
    `${mechanism}=[name=${ACCOUNT.username},password=${ACCOUNT.password}]`,
  ]);
  run(javaCommand("kafka.tools.StorageTool", ["format", "-t", clusterId, "-c", settings, ...accounts]));
}

function install(): void {
  const done = join(CACHE, "installed");
  if (existsSync(done)) return;
  console.error(`Installing Kafka ${KAFKA_VERSION} with Maven…`);
  rmSync(CACHE, { recursive: true, force: true });
  mkdirSync(CACHE, { recursive: true });
  const dependencies = [
    ["org.apache.kafka", "kafka_2.13", KAFKA_VERSION],
    ["org.apache.kafka", "kafka-tools", KAFKA_VERSION],
    ["org.slf4j", "slf4j-simple", "2.0.17"],
    ["org.slf4j", "slf4j-api", "2.0.17"],
  ].map(
    ([group, artifact, version]) =>
      `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version></dependency>`,
  );
  const project = `<project><modelVersion>4.0.0</modelVersion>
    <groupId>mtbin</groupId><artifactId>broker</artifactId><version>0</version>
    <dependencies>${dependencies.join("")}</dependencies></project>`;
  writeFileSync(join(CACHE, "pom.xml"), project);
  const copy = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
  run(["mvn", "-B", "-q", "-f", join(CACHE, "pom.xml"), copy, `-DoutputDirectory=${join(CACHE, "lib")}`]);
  makeCertificate();
  writeFileSync(done, "");
}

function makeCertificate(): void {
  const { certificate, keystore, truststore, password } = TLS_FILES;
  const keytool = (store: string, ...args: string[]): void =>
    run(["keytool", ...args, "-alias", "broker", "-keystore", store, "-storepass", password]);
  const subject = ["-dname", "CN=localhost", "-ext", `san=ip:${HOST}`, "-validity", "3650"];
  keytool(keystore, "-genkeypair", "-keyalg", "EC", "-storetype", "PKCS12", ...subject);
  keytool(keystore, "-exportcert", "-rfc", "-file", certificate);
  keytool(truststore, "-importcert", "-noprompt", "-storetype", "JKS", "-file", certificate);
}

function run(command: string[]): void {
  const { success, stdout, stderr } = Bun.spawnSync(command);
  if (!success) throw new Error(`${command[0]} failed:\n${stdout}${stderr}`);
}
