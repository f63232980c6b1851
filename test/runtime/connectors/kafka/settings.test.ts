import { expect, test } from "bun:test";
import { kafkaSettingsOf } from "../../../../runtime/connectors/kafka/settings/settings.ts";
import { sinkOf } from "../../../../runtime/connectors/registry.ts";
import { tableOf } from "../../../support/sources.ts";

const BASE = { connector: "kafka", topic: "t", "properties.bootstrap.servers": "broker.invalid:9092", format: "json" };
const UPSERT = { connector: "upsert-kafka", format: undefined, "key.format": "json", "value.format": "json" };
const SASL = { "properties.security.protocol": "SASL_SSL", "properties.sasl.mechanism": "PLAIN" };

function table(options, key = undefined) {
  const entries = Object.entries({ ...BASE, ...options }).filter(([, value]) => value !== undefined);
  return tableOf("k INT, v STRING", Object.fromEntries(entries), { key });
}

test.each([
  [{ topic: undefined }, "'topic' is missing"],
  [{ topic: "a b" }, "'topic' must be"],
  [{ "topic-pattern": "t.*" }, "cannot both be set"],
  [{ "properties.bootstrap.servers": "me:hunter2@broker" }, "must be like 'host:9092"],
  [{ "value.format": "csv" }, "cannot both be set"],
  [{ format: "thrift" }, "'thrift' is not supported"],
  [{ format: "parquet" }, "is for files"],
  [{ format: "avro-confluent" }, "'avro-confluent.url' is missing"],
  [{ format: "avro-confluent", "avro-confluent.url": "ftp://me:hunter2@host" }, "must be like 'http://"],
  [{ "key.format": "json" }, "'key.fields' is missing"],
  [{ "key.fields": "k" }, "'key.format' is missing"],
  [{ "key.format": "json", "key.fields": "kk" }, "Did you mean 'k'?"],
  [{ "key.format": "debezium-json", "key.fields": "k" }, "only inserts"],
  [{ "key.format": "json", "key.fields": "k", "key.fields-prefix": "k" }, "EXCEPT_KEY"],
  [{ "scan.startup.mode": "group-offsets" }, "needs 'properties.group.id'"],
  [{ "scan.startup.mode": "timestamp" }, "needs 'scan.startup.timestamp-millis'"],
  [{ "scan.bounded.mode": "earliest-offset" }, "'scan.bounded.mode' must be"],
  [{ "scan.startup.mode": "specific-offsets", "scan.startup.specific-offsets": "0:1" }, "partition:0,offset:42"],
  [{ "sink.partitioner": "com.example.Mine" }, "not 'com.example.Mine'"],
  [{ "sink.delivery-guarantee": "exactly-once" }, "'sink.transactional-id-prefix' is missing"],
  [{ "scan.startup.mod": "x" }, "Did you mean 'scan.startup.mode'?"],
  [{ ...SASL, "properties.sasl.mechanism": "GSSAPI" }, "not 'GSSAPI'"],
  [{ ...SASL, "properties.sasl.jaas.config": 'Module required password="hunter2";' }, "must hold username="],
  [UPSERT, "needs a PRIMARY KEY"],
])("%j is refused", (options, message) => {
  expect(() => kafkaSettingsOf(table(options))).toThrow(message);
  expect(() => kafkaSettingsOf(table(options))).not.toThrow("hunter2");
});

test("the connector and the format decide the changes", () => {
  const takes = (options, key) => sinkOf(table(options, key)).describe(table(options, key)).takes;
  expect([takes({}), takes({ format: "canal-json" }), takes(UPSERT, ["k"])]).toEqual(["append", "retract", "upsert"]);
  expect(() => takes({}, ["k"])).toThrow("cannot have a PRIMARY KEY");
  expect(() => takes({ topic: "a;b" })).toThrow("metadata 'topic'");
});

test("a login is read from a JAAS entry, and a property that does nothing is warned of", () => {
  const jaas = String.raw`a.b.Module required username='x y' password="p\"; q=1";`;
  const { client, warnings } = kafkaSettingsOf(
    table({ ...SASL, "properties.sasl.jaas.config": jaas, "properties.linger.ms": "5" }),
  );
  expect(client.login).toEqual({ mechanism: "PLAIN", username: "x y", password: 'p"; q=1' });
  expect(warnings).toEqual([expect.stringContaining("'properties.linger.ms' has no effect")]);
});
