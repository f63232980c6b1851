/** One Apache Kafka node in KRaft mode on loopback. It needs Java 17 or later, and Maven the first time. */
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  accepts,
  CACHE,
  freePortRange,
  HOST,
  install,
  processIdOf,
  QUICK_JVM,
  run,
  type Service,
  startService,
  stopService,
} from "./java.ts";

const KAFKA_VERSION = "4.1.1";
const HOME = join(CACHE, `kafka-${KAFKA_VERSION}`);
const JARS = [
  `org.apache.kafka:kafka_2.13:${KAFKA_VERSION}`,
  `org.apache.kafka:kafka-tools:${KAFKA_VERSION}`,
  "org.slf4j:slf4j-simple:2.0.17",
  "org.slf4j:slf4j-api:2.0.17",
];

/** The one account of the SASL listeners, for PLAIN and both SCRAM mechanisms. */
export const ACCOUNT = { username: "alice", password: "wonder-land" } as const;
/** The broker's own certificate, which is also the only client certificate that it trusts. */
export const TLS_FILES = {
  certificate: join(HOME, "broker.pem"),
  truststore: join(HOME, "truststore.jks"),
  keystore: join(HOME, "keystore.p12"),
  password: "changeit",
} as const;

/** On consecutive ports. */
const LISTENERS = ["PLAINTEXT", "CONTROLLER", "SASL_PLAINTEXT", "SASL_SSL", "SSL"] as const;

export interface Broker {
  /** Holds its settings, topics, log and process id. */
  readonly directory: string;
  readonly firstPort: number;
  /** Of the topics that hold offsets and transactions. */
  readonly replicas?: number;
  /** Set for a further broker of the cluster that this one controls. */
  readonly joins?: { readonly controller: Broker; readonly nodeId: number };
}

/** The one that keeps its topics beside the project. */
export function localBroker(firstPort: number): Broker {
  return { directory: join(CACHE, "broker"), firstPort };
}

export function freePorts(): number {
  return freePortRange(LISTENERS.length);
}

export function addressOf({ firstPort }: Broker, listener: (typeof LISTENERS)[number] = "PLAINTEXT"): string {
  return `${HOST}:${firstPort + LISTENERS.indexOf(listener)}`;
}

/** The command line for one of Kafka's own programs, such as `org.apache.kafka.tools.ConsoleProducer`. */
export function javaCommand(mainClass: string, args: readonly string[], jvm: readonly string[] = QUICK_JVM): string[] {
  const logging = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn";
  return ["java", ...jvm, logging, "-cp", join(HOME, "lib", "*"), mainClass, ...args];
}

/** Keeps the topics that the directory already holds. */
export async function startBroker(broker: Broker, jvm: readonly string[] = QUICK_JVM): Promise<void> {
  install(HOME, { withDependencies: JARS }, makeCertificate);
  const { directory } = broker;
  if (processIdOf(serviceOf(broker)) !== undefined) return;
  if (await accepts(broker.firstPort)) throw new Error(`Something else listens on ${addressOf(broker)}.`);
  mkdirSync(directory, { recursive: true });
  const settings = join(directory, "server.properties");
  writeFileSync(settings, settingsOf(broker));
  if (!existsSync(join(directory, "topics", "meta.properties"))) format(settings, broker.joins?.controller ?? broker);
  const [, ...args] = javaCommand("kafka.Kafka", [settings], jvm);
  await startService(serviceOf(broker), { args, isReady: () => accepts(broker.firstPort) });
}

export async function stopBroker(broker: Broker, signal?: "SIGTERM" | "SIGKILL"): Promise<void> {
  await stopService(serviceOf(broker), signal);
  // A process that is killed loses its command line before it lets go of its ports.
  while (signal === "SIGKILL" && (await accepts(broker.firstPort))) await Bun.sleep(100);
}

export function serviceOf({ directory }: Broker): Service {
  return { stem: join(directory, "broker") };
}

function settingsOf(broker: Broker): string {
  const { controller = broker, nodeId = 1 } = broker.joins ?? {};
  const own = LISTENERS.filter((name) => name !== "CONTROLLER" || controller === broker);
  const listeners = own.map((name) => `${name}://${addressOf(broker, name)}`).join(",");
  const protocols = LISTENERS.map((name) => `${name}:${name === "CONTROLLER" ? "PLAINTEXT" : name}`).join(",");
  const security = "org.apache.kafka.common.security";
  const logins = ["sasl_plaintext", "sasl_ssl"].flatMap((listener) => [
    `listener.name.${listener}.plain.sasl.jaas.config=${security}.plain.PlainLoginModule required user_${ACCOUNT.username}="${ACCOUNT.password}";`,
    `listener.name.${listener}.scram-sha-256.sasl.jaas.config=${security}.scram.ScramLoginModule required;`,
    `listener.name.${listener}.scram-sha-512.sasl.jaas.config=${security}.scram.ScramLoginModule required;`,
    // It takes any token that is not signed and has not ended, and ends the session with the token.
    `listener.name.${listener}.oauthbearer.sasl.jaas.config=${security}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";`,
    `listener.name.${listener}.oauthbearer.connections.max.reauth.ms=3600000`,
  ]);
  return `process.roles=broker${controller === broker ? ",controller" : ""}
node.id=${nodeId}
controller.quorum.voters=1@${addressOf(controller, "CONTROLLER")}
controller.listener.names=CONTROLLER
listener.security.protocol.map=${protocols}
listeners=${listeners}
advertised.listeners=${listeners}
log.dirs=${join(broker.directory, "topics")}
offsets.topic.replication.factor=${broker.replicas ?? 1}
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=${broker.replicas ?? 1}
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
log.retention.ms=-1
log.cleaner.dedupe.buffer.size=16777216
log.index.size.max.bytes=1048576
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER
${logins.join("\n")}
ssl.keystore.type=PKCS12
ssl.keystore.location=${TLS_FILES.keystore}
ssl.keystore.password=${TLS_FILES.password}
ssl.truststore.location=${TLS_FILES.truststore}
ssl.truststore.password=${TLS_FILES.password}
listener.name.ssl.ssl.client.auth=required
`;
}

function format(settings: string, controller: Broker): void {
  const clusterId = Bun.CryptoHasher.hash("md5", controller.directory).fill(0, 0, 1).toString("base64url");
  const accounts = ["SCRAM-SHA-256", "SCRAM-SHA-512"].flatMap((mechanism) => [
    "--add-scram",
    `${mechanism}=[name=${ACCOUNT.username},password=${ACCOUNT.password}]`,
  ]);
  run(javaCommand("kafka.tools.StorageTool", ["format", "-t", clusterId, "-c", settings, ...accounts]));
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
