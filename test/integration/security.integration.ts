import { expect, onTestFinished, test } from "bun:test";
import { readFileSync } from "node:fs";
import { ACCOUNT, addressOf, freePorts, TLS_FILES } from "../../scripts/kafka-broker.ts";
import { TestEngine } from "../support/engine.ts";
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
