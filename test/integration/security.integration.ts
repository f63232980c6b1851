import { expect, onTestFinished, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run } from "../../scripts/java.ts";
import { ACCOUNT, addressOf, freePorts, TLS_FILES } from "../../scripts/kafka-broker.ts";
import { scratchFolder, TestEngine } from "../support/engine.ts";
import { jsonServer, schemaRegistry } from "../support/schema-registry.ts";
import { broker } from "./broker.ts";
import { newName, onTopic } from "./peers.ts";

const via = (listener) => ({ "bootstrap.servers": addressOf(broker, listener), "security.protocol": listener });
const login = (mechanism, password = ACCOUNT.password) => ({
  "sasl.mechanism": mechanism,
  "sasl.jaas.config": `some.LoginModule required username="${ACCOUNT.username}" password='${password}';`,
});
const TRUSTED = { "ssl.truststore.location": TLS_FILES.truststore, "ssl.truststore.password": TLS_FILES.password };

async function engineWith(properties) {
  const engine = await TestEngine.open();
  const options = Object.fromEntries(Object.entries(properties).map(([name, value]) => [`properties.${name}`, value]));
  await engine.sql(`CREATE TABLE t (n INT) ${onTopic(newName(), options)}`);
  return engine;
}

test.each([
  ["PLAIN", { ...via("SASL_PLAINTEXT"), ...login("PLAIN") }],
  ["SCRAM-SHA-256", { ...via("SASL_PLAINTEXT"), ...login("SCRAM-SHA-256") }],
  ["SCRAM-SHA-512 over TLS, trusted by JKS", { ...via("SASL_SSL"), ...login("SCRAM-SHA-512"), ...TRUSTED }],
  [
    "PLAIN over TLS, trusted by a PEM file",
    { ...via("SASL_SSL"), ...login("PLAIN"), "ssl.truststore.location": TLS_FILES.certificate },
  ],
  [
    "a token that is not signed",
    {
      ...via("SASL_PLAINTEXT"),
      "sasl.mechanism": "OAUTHBEARER",
      "sasl.jaas.config": 'M required unsecuredLoginStringClaim_sub="me";',
    },
  ],
  [
    "a client certificate",
    {
      ...via("SSL"),
      ...TRUSTED,
      "ssl.keystore.location": TLS_FILES.keystore,
      "ssl.keystore.password": TLS_FILES.password,
    },
  ],
])("rows are written and read with %s", async (_, properties) => {
  const engine = await engineWith(properties);
  expect(await engine.sql("INSERT INTO t VALUES (1); SELECT n FROM t")).toEqual([[1]]);
  expect(engine.warnings).toEqual([]);
});

/** The broker's key or its certificate, in a store of this type. */
function converted(role, type) {
  const path = join(scratchFolder(), `${role}.${type}`);
  const { password, keystore, certificate } = TLS_FILES;
  const copying = ["-importkeystore", "-srckeystore", keystore, "-srcstorepass", password, "-srcalias", "broker"];
  const source =
    role === "keystore" ? [...copying, "-destkeypass", "of-the-key"] : ["-importcert", "-file", certificate];
  run(["keytool", ...source, "-noprompt", "-keystore", path, "-storepass", password, "-storetype", type]);
  const own = role === "keystore" && { "ssl.key.password": "of-the-key" };
  return { [`ssl.${role}.location`]: path, [`ssl.${role}.password`]: password, [`ssl.${role}.type`]: type, ...own };
}

test("a JKS key and a PKCS12 truststore serve brokers and a registry, and a wrong password is named", async () => {
  const stores = { ...converted("keystore", "JKS"), ...converted("truststore", "PKCS12") };
  const engine = await engineWith({ ...via("SSL"), ...stores });
  expect(await engine.sql("INSERT INTO t VALUES (1); SELECT n FROM t")).toEqual([[1]]);
  expect(engine.warnings).toEqual([]);

  const { keystore, certificate, password } = TLS_FILES;
  const tls = { pfx: readFileSync(keystore), passphrase: password, ca: readFileSync(certificate), requestCert: true };
  const { url } = await schemaRegistry({ tls });
  const roundTrip = (ssl) => {
    const [name, own] = [
      newName(),
      Object.entries({ url, ...ssl }).map(([key, value]) => [`avro-confluent.${key}`, value]),
    ];
    return engine.sql(`CREATE TABLE \`${name}\` (n INT) ${onTopic(name, { format: "avro-confluent", ...Object.fromEntries(own) })};
      INSERT INTO \`${name}\` VALUES (2); SELECT n FROM \`${name}\``);
  };
  const pkcs12Key = { "ssl.keystore.location": keystore, "ssl.keystore.password": password };
  expect([await roundTrip(stores), await roundTrip({ ...TRUSTED, ...pkcs12Key })]).toEqual([[[2]], [[2]]]);
  await expect(roundTrip(pkcs12Key)).rejects.toThrow(/Schema Registry.*self.signed/);
  await expect(roundTrip(TRUSTED)).rejects.toThrow("Cannot reach the Schema Registry");
  for (const wrong of [
    { "ssl.key.password": "x" },
    { "ssl.truststore.password": "x" },
    { ...pkcs12Key, "ssl.key.password": "x" },
  ]) {
    await expect(roundTrip({ ...stores, ...wrong })).rejects.toThrow(/Cannot open the .*password/);
  }
});

/** Its tokens last so many seconds. */
async function oauthLogin(lifeS) {
  const issued = [];
  const { url } = await jsonServer(({ headers }) => {
    if (headers.authorization !== `Basic ${btoa("app:wonder-land")}`) return [401, { error: "invalid_client" }];
    const parts = [{ alg: "none" }, { sub: "app", exp: Date.now() / 1000 + lifeS }];
    issued.push(parts.map((part) => `${Buffer.from(JSON.stringify(part)).toString("base64url")}.`).join(""));
    return [200, { access_token: issued.at(-1), expires_in: lifeS }];
  });
  const properties = {
    ...via("SASL_PLAINTEXT"),
    "sasl.mechanism": "OAUTHBEARER",
    "sasl.oauthbearer.token.endpoint.url": url,
    "sasl.login.callback.handler.class": "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler",
    "sasl.jaas.config": `Module required clientId='app' clientSecret='wonder-land' extension_logicalCluster='lkc-1';`,
  };
  return { issued, properties };
}

test("with OAUTHBEARER a table goes on past the end of its first tokens", async () => {
  const { issued, properties } = await oauthLogin(6);
  const engine = await engineWith(properties);
  await engine.sql(`INSERT INTO t VALUES (1);
    CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT SUM(n) total FROM t; FLUSH`);
  const first = issued.length;
  await Bun.sleep(6500);
  expect(await engine.sql("INSERT INTO t VALUES (2); FLUSH; SELECT total FROM m")).toEqual([[3]]);
  expect([issued.length > first, engine.warnings]).toEqual([true, []]);
});

test("a token that has ended, or a client that gets none, fails CREATE with the cause", async () => {
  const { properties } = await oauthLogin(-60);
  await expectRefusal(properties, /refused the token/);
  const engine = await engineWith({ ...properties, "sasl.oauthbearer.client.credentials.client.secret": "hunter2" });
  expect((await engine.refusal("SELECT n FROM t")).message).toMatch(/token endpoint .* invalid_client/);
});

test("certificates may be written into an option, on one line", async () => {
  const pem = readFileSync(TLS_FILES.certificate, "utf8").replace(/\s+/g, " ");
  const engine = await engineWith({ ...via("SASL_SSL"), ...login("PLAIN"), "ssl.truststore.certificates": pem });
  expect(await engine.sql("INSERT INTO t VALUES (1); SELECT n FROM t")).toEqual([[1]]);
});

async function expectRefusal(properties, cause) {
  const engine = await engineWith(properties);
  const { message } = await engine.refusal(
    "CREATE MATERIALIZED TABLE m FRESHNESS = INTERVAL '1' SECOND AS SELECT n FROM t",
  );
  expect(message).toContain(properties["bootstrap.servers"]);
  expect(message).toMatch(cause);
  expect(message + engine.logged).not.toMatch(/hunter2|wonder-land/);
  expect(await engine.sql("SHOW TABLES")).toEqual([["t"]]);
}

test.each([
  ["a wrong PLAIN password", { ...via("SASL_PLAINTEXT"), ...login("PLAIN", "hunter2") }, /password is wrong/],
  ["a wrong SCRAM password", { ...via("SASL_PLAINTEXT"), ...login("SCRAM-SHA-512", "hunter2") }, /password is wrong/],
  [
    "a login where none is taken",
    { ...via("PLAINTEXT"), ...login("PLAIN"), "security.protocol": "SASL_PLAINTEXT" },
    /does not take SASL/,
  ],
  ["no login", { "bootstrap.servers": addressOf(broker, "SASL_PLAINTEXT") }, /security\.protocol/],
  ["a certificate that is not trusted", { ...via("SASL_SSL"), ...login("PLAIN") }, /self.signed/],
  ["a closed port", { "bootstrap.servers": `127.0.0.1:${freePorts()}` }, /refused/],
])("%s fails CREATE with the address and the cause, and no secret", (_, properties, cause) =>
  expectRefusal(properties, cause),
);

test("a server that never answers is given up on", async () => {
  const silent = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  onTestFinished(() => silent.stop(true));
  await expectRefusal({ "bootstrap.servers": `127.0.0.1:${silent.port}` }, /did not answer within 10 s/);
});
