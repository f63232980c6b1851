/** Confluent's own serializers write what mtbin reads, and read what it writes, also across a change of schema. */
import { expect, test } from "bun:test";
import { create, createMutableRegistry, fromBinary, toBinary, toJson } from "@bufbuild/protobuf";
import * as confluent from "@confluentinc/schemaregistry";
import { TestEngine } from "../support/engine.ts";
import { schemaRegistry } from "../support/schema-registry.ts";
import { ADDRESS, consume, createTopic, newName, onTopic, send, withOptions } from "./peers.ts";
import { compile, serialize, typesOf } from "./protoc.ts";

const { KEY, VALUE } = confluent.SerdeType;
const BY_TOPIC = { subjectNameStrategyType: "TOPIC" };
const AT_MS = Date.UTC(2025, 0, 2, 3, 4, 5, 678);

async function cloud() {
  const [engine, registry, topic] = [await TestEngine.open(), await schemaRegistry({ serialize }), newName()];
  const options = {
    type: "generic_in_memory",
    "properties.bootstrap.servers": ADDRESS,
    "schema-registry.url": registry.url,
  };
  await engine.sql(
    `SET 'table.local-time-zone' = 'UTC'; CREATE CATALOG cloud ${withOptions(options)}; USE CATALOG cloud`,
  );
  /** Each has caches of its own. */
  const client = () => new confluent.SchemaRegistryClient({ baseURLs: [registry.url] });
  const sql = (script) => engine.sorted(script.replaceAll("orders", `\`${topic}\``));
  return { engine, registry, topic, client, sql };
}

const ADDRESS_PROTO = 'syntax = "proto3"; package shop; message Address { string city = 1; }';
const orderProto = (
  more,
) => `syntax = "proto3"; package shop; import "address.proto"; import "google/protobuf/timestamp.proto";
  message Order { int64 id = 1; ${more} Address address = 3; repeated string tags = 4; google.protobuf.Timestamp placed = 5; }`;

/** Each has an order that refers to an address, in two versions, and turns plain values into its own and back. */
const LANGUAGES = {
  Avro: {
    format: "avro-registry",
    reference: {
      name: "shop.Address",
      schema: { type: "record", name: "shop.Address", fields: [{ name: "city", type: "string" }] },
    },
    schemaOf: (hasNote) => ({
      type: "record",
      name: "shop.Order",
      fields: [
        { name: "id", type: "long" },
        ...(hasNote ? [{ name: "note", type: ["null", "string"], default: null }] : []),
        { name: "address", type: "shop.Address" },
        { name: "tags", type: { type: "array", items: "string" } },
        { name: "placed", type: { type: "long", logicalType: "timestamp-millis" } },
      ],
    }),
    own: (order) => order,
    plain: (record) => JSON.parse(JSON.stringify(record)),
    classes: [confluent.AvroSerializer, confluent.AvroDeserializer],
  },
  Protobuf: {
    format: "proto-registry",
    schemaType: "PROTOBUF",
    reference: { name: "address.proto", schema: ADDRESS_PROTO },
    schemaOf: (hasNote) => orderProto(hasNote ? "optional string note = 2;" : ""),
    typesOf: (schema) => createMutableRegistry(typesOf(schema, [["address.proto", ADDRESS_PROTO]])),
    own: ({ id, placed, ...rest }, types) =>
      create(types.getMessage("shop.Order"), {
        ...rest,
        id: BigInt(id),
        placed: { seconds: BigInt(Math.floor(placed / 1000)), nanos: (placed % 1000) * 1e6 },
      }),
    plain: ({ id, note, address, tags, placed }) => ({
      ...{ id: Number(id), note, address: { city: address.city }, tags },
      placed: Number(placed.seconds) * 1000 + placed.nanos / 1e6,
    }),
    classes: [confluent.ProtobufSerializer, confluent.ProtobufDeserializer],
  },
  "JSON Schema": {
    format: "json-registry",
    schemaType: "JSON",
    reference: {
      name: "address.json",
      schema: { type: "object", properties: { city: { type: "string" } }, required: ["city"] },
    },
    schemaOf: (hasNote) => ({
      type: "object",
      properties: {
        id: { type: "integer" },
        ...(hasNote && { note: { type: "string" } }),
        address: { $ref: "address.json" },
        tags: { type: "array", items: { type: "string" } },
        placed: { type: "integer", title: "org.apache.kafka.connect.data.Timestamp" },
      },
      required: ["id", "address", "tags", "placed"],
      additionalProperties: false,
    }),
    own: (order) => order,
    plain: (record) => record,
    classes: [confluent.JsonSerializer, confluent.JsonDeserializer],
  },
};

const textOf = (schema) => (typeof schema === "string" ? schema : JSON.stringify(schema));

test.each(Object.entries(LANGUAGES))(
  "%s of theirs, with a reference, is inferred, followed and written to",
  async (_, language) => {
    const { schemaType, reference, classes } = language;
    const { registry, topic, client, sql, engine } = await cloud();
    await createTopic(1, {}, topic);
    await client().register("address", { schemaType, schema: textOf(reference.schema) });
    const produce = async (order) => {
      const schema = textOf(language.schemaOf("note" in order));
      const references = [{ name: reference.name, subject: "address", version: 1 }];
      await client().register(`${topic}-value`, { schemaType, schema, references });
      const types = language.typesOf?.(schema);
      const serializer = new classes[0](client(), VALUE, {
        ...BY_TOPIC,
        useLatestVersion: true,
        validate: true,
        registry: types,
      });
      await send(topic, [{ value: await serializer.serialize(topic, language.own(order, types)) }]);
    };
    const order = { address: { city: "Oslo" }, tags: ["a", "é"], placed: AT_MS };
    await produce({ id: 1, ...order });
    await sql(`CREATE MATERIALIZED TABLE default_catalog.default_database.m FRESHNESS = INTERVAL '1' SECOND
    AS SELECT id, address.city, tags[2] tag, DATE_FORMAT(placed, 'yyyy-MM-dd HH:mm:ss.SSS') placed FROM orders; FLUSH`);
    await produce({ id: 2, note: "new", ...order });
    const seen = (id) => [id, "Oslo", "é", "2025-01-02 03:04:05.678"];
    expect(await sql("FLUSH; SELECT * FROM default_catalog.default_database.m")).toEqual([seen(1), seen(2)]);
    expect(await sql("SELECT id, note FROM orders")).toEqual([
      [1, null],
      [2, "new"],
    ]);

    await sql(
      "INSERT INTO orders SELECT id + 2, note, address, tags, placed FROM orders /*+ OPTIONS('scan.bounded.mode' = 'latest-offset') */; FLUSH",
    );
    const deserializer = new classes[1](client(), VALUE, { ...BY_TOPIC, validate: true });
    const written = (await consume(topic, 4)).slice(2).map(({ value }) => deserializer.deserialize(topic, value));
    const found = (await Promise.all(written))
      .map(language.plain)
      .map((one) => ({ ...one, note: one.note || undefined }));
    expect(found).toEqual([
      { id: 3, ...order },
      { id: 4, note: "new", ...order },
    ]);
    expect([registry.versionsOf(`${topic}-value`).length, engine.warnings]).toEqual([2, []]);
  },
);

test.each(Object.entries(LANGUAGES))("%s with its schema's GUID in a header is read", async (_, language) => {
  const { schemaType, reference, classes, format } = language;
  const { topic, client, sql, engine } = await cloud();
  await createTopic(1, { "cleanup.policy": "compact" }, topic);
  await client().register("address", { schemaType, schema: textOf(reference.schema) });
  const references = [{ name: reference.name, subject: "address", version: 1 }];
  /** The subjects are not the topic's, so only the records show the columns. */
  const serialized = async (role, order, headers) => {
    const schema = textOf(language.schemaOf("note" in order));
    await client().register(`other-${role.toLowerCase()}`, { schemaType, schema, references });
    const types = language.typesOf?.(schema);
    const schemaIdSerializer = headers && confluent.HeaderSchemaIdSerializer;
    const options = { ...BY_TOPIC, useLatestVersion: true, registry: types, schemaIdSerializer };
    return new classes[0](client(), role, options).serialize("other", language.own(order, types), headers);
  };
  const recordOf = async (id, more, headers) => {
    const order = { id, address: { city: "Oslo" }, tags: [], placed: AT_MS };
    const key = await serialized(KEY, order, headers);
    return { key, value: await serialized(VALUE, { ...order, ...more }, headers), headers };
  };
  const gone = await recordOf(2, {}, {});
  expect(Object.keys(gone.headers)).toEqual(["__key_schema_id", "__value_schema_id"]);
  const records = [await recordOf(1, {}), gone, await recordOf(3, {}, { trace: "t" })];
  await send(topic, [...records, await recordOf(4, { note: "new" }, {}), { ...gone, value: null }]);
  expect((await sql("DESCRIBE orders")).map(([name]) => name)).toContain("note");

  const formats = `'key.format' = '${format}', 'value.format' = '${format}'`;
  const columns =
    "id BIGINT PRIMARY KEY NOT ENFORCED, tags ARRAY<STRING>, note STRING, headers MAP<STRING, BYTES> METADATA";
  const copy = newName();
  await sql(`CREATE TABLE orders (${columns}) WITH (${formats});
    CREATE TABLE \`${copy}\` (${columns}) WITH (${formats}, 'sink.delivery-guarantee' = 'at-least-once');
    INSERT INTO \`${copy}\` TABLE orders; FLUSH`);
  for (const table of [topic, copy]) {
    expect(await engine.sorted(`SELECT id, note, CARDINALITY(MAP_KEYS(headers)) > 0 FROM \`${table}\``)).toEqual([
      [1, null, false],
      [3, null, true],
      [4, "new", table === topic],
    ]);
  }

  await send(topic, [{ ...gone, headers: { ...gone.headers, __value_schema_id: Buffer.of(0) } }]);
  await expect(sql("SELECT * FROM orders")).rejects.toThrow("no header has one");
});

const VALUES = `CAST(1.5 AS DECIMAL(6, 2)) price, DATE '2025-01-02' due, TIME '03:04:05' opens,
  TIMESTAMP '2025-01-02 03:04:05.678' placed, ARRAY[1, NULL] sizes, MAP['k', 2] counts, CAST(ROW('Oslo') AS ROW<city STRING>) address`;
const COMMON = {
  due: 20_090,
  opens: 11_045_000,
  placed: AT_MS,
  sizes: [1, null],
  counts: { k: 2 },
  address: { city: "Oslo" },
};
const EXPECTED = {
  Avro: { ...COMMON, price: Buffer.of(0, 150) },
  "JSON Schema": { ...COMMON, price: 1.5 },
  Protobuf: {
    price: { value: Uint8Array.of(0, 150), precision: 6, scale: 2 },
    due: { year: 2025, month: 1, day: 2 },
    opens: { hours: 3, minutes: 4, seconds: 5 },
    placed: { seconds: BigInt(Math.floor(AT_MS / 1000)), nanos: 678e6 },
    sizes: [{ value: 1 }, {}],
    counts: [{ key: "k", value: 2 }],
    address: { city: "Oslo" },
  },
};

test.each(Object.entries(LANGUAGES))(
  "%s of ours is read by theirs, before and after an evolution",
  async (name, { format, classes }) => {
    const { topic, client, sql } = await cloud();
    const define = (
      more,
    ) => `CREATE OR ALTER MATERIALIZED TABLE orders (PRIMARY KEY (id) NOT ENFORCED) DISTRIBUTED INTO 1 BUCKETS
    WITH ('key.format' = '${format}', 'value.format' = '${format}', 'sink.delivery-guarantee' = 'at-least-once')
    AS SELECT id, ${VALUES} ${more} FROM default_catalog.default_database.ids; FLUSH`;
    await sql(`CREATE TABLE default_catalog.default_database.ids (id INT PRIMARY KEY NOT ENFORCED, note STRING);
    INSERT INTO default_catalog.default_database.ids VALUES (7, 'new'); ${define("")}; ${define(", note")}`);
    const [keys, values] = [KEY, VALUE].map(
      (role) => new classes[1](client(), role, { ...BY_TOPIC, validate: true, strict: false }),
    );
    const [before, after] = await consume(topic, 2);
    expect(await keys.deserialize(topic, after.key)).toMatchObject({ id: 7 });
    expect(await values.deserialize(topic, before.value)).toMatchObject(EXPECTED[name]);
    expect(await values.deserialize(topic, after.value)).toMatchObject({ ...EXPECTED[name], note: "new" });
    expect(await sql("CREATE DATABASE other; SELECT id, CAST(price AS STRING), note FROM other.orders")).toEqual([
      [7, "1.50", "new"],
    ]);
  },
);

test("their serializers' own schemas are read: a bare Avro key, and a nested message that is registered as a descriptor", async () => {
  const { topic, client, sql } = await cloud();
  await createTopic(1, { "cleanup.policy": "compact" }, topic);
  const text = `syntax = "proto3"; import "address.proto"; message Other { string name = 1; }
    message Outer { map<string, int32> m = 1; message Event { uint64 big = 1; shop.Address address = 2; oneof by { string card = 3; } } }`;
  const types = createMutableRegistry(typesOf(text, [["address.proto", ADDRESS_PROTO]]));
  const values = new confluent.ProtobufSerializer(client(), VALUE, {
    ...BY_TOPIC,
    autoRegisterSchemas: true,
    registry: types,
  });
  const event = { big: 2n ** 64n - 1n, address: { city: "Oslo" }, by: { case: "card", value: "x" } };
  const id = await client().register(`${topic}-key`, { schema: '"string"' });
  const key = Buffer.of(0, 0, 0, 0, id, 2, 97);
  await send(topic, [{ key, value: await values.serialize(topic, create(types.getMessage("Outer.Event"), event)) }]);
  expect((await sql("DESCRIBE orders")).map(([name]) => name)).toEqual(["key", "name"]);
  await sql(`CREATE TABLE orders (k STRING PRIMARY KEY NOT ENFORCED, big DECIMAL(20, 0), address ROW<city STRING>, card STRING)
    WITH ('value.format' = 'proto-registry')`);
  expect(await sql("SELECT k, CAST(big AS STRING), address.city, card FROM orders")).toEqual([
    ["a", `${event.big}`, "Oslo", "x"],
  ]);
});

test("the plain format takes the descriptors that protoc writes, and the Java name of a message", async () => {
  const [engine, topic] = [await TestEngine.open(), await createTopic()];
  const [text, imports] = [orderProto("optional string note = 2;"), [["address.proto", ADDRESS_PROTO]]];
  const type = typesOf(text, imports).getMessage("shop.Order");
  await send(topic, [{ value: Buffer.from(toBinary(type, create(type, { id: 1n, address: { city: "Oslo" } }))) }]);
  const options = {
    "protobuf.schema": compile(text, imports).toString("base64"),
    "protobuf.message-class-name": "com.example.Shop$Order",
  };
  await engine.sql(`CREATE TABLE t ${onTopic(topic, { format: "protobuf", ...options })};
    INSERT INTO t (id, note, tags) VALUES (2, '', ARRAY['a'])`);
  expect(await engine.sql("SELECT id, note, address.city, CARDINALITY(tags) FROM t")).toEqual([
    [1, null, "Oslo", 0],
    [2, "", null, 1],
  ]);
  expect(toJson(type, fromBinary(type, (await consume(topic, 2))[1].value))).toEqual({
    id: "2",
    note: "",
    tags: ["a"],
  });
});

const framed = (id, ...bytes) => ({ value: Buffer.of(0, 0, 0, 0, id, ...bytes) });
const avroRecord = (name, fields) => ({ type: "record", name, fields });
const [ID, ADDED] = [
  { name: "id", type: "int" },
  { name: "added", type: "int", default: 0 },
];

/** Two versions, of which the second adds a field that cannot be NULL at each of two levels, and a record of each. */
const ADDITIONS = {
  PROTOBUF: [
    ["", "int32 added = 3;"].map(
      (more) =>
        `syntax = "proto3"; message M { int32 id = 1; Part part = 2; ${more} } message Part { int32 id = 1; ${more} }`,
    ),
    [
      [0, 8, 1, 18, 2, 8, 1],
      [0, 8, 2, 18, 4, 8, 2, 24, 4, 24, 3],
    ],
  ],
  AVRO: [
    [[], [ADDED]].map((more) =>
      avroRecord("M", [ID, { name: "part", type: avroRecord("Part", [ID, ...more]) }, ...more]),
    ),
    [
      [2, 2],
      [4, 4, 8, 6],
    ],
  ],
};

test.each(
  Object.keys(ADDITIONS).flatMap((type) => [
    [type, "its topic"],
    [type, "its record"],
  ]),
)("%s from before a field was added is read, with a subject named after %s", async (schemaType, namesake) => {
  const { registry, topic, sql } = await cloud();
  await createTopic(1, {}, topic);
  const [schemas, records] = ADDITIONS[schemaType];
  const subject = namesake === "its topic" ? `${topic}-value` : "M";
  const produce = (version) =>
    send(topic, [
      framed(registry.register(subject, { schemaType, schema: textOf(schemas[version]) }), ...records[version]),
    ]);
  await produce(0);
  if (subject !== "M") await sql("CREATE VIEW ids AS SELECT id FROM orders");
  await produce(1);
  expect(await sql("SELECT id, added, part.added FROM orders")).toEqual([
    [1, null, null],
    [2, 3, 4],
  ]);
  if (subject === "M") return;
  await sql("INSERT INTO orders VALUES (5, ROW(5, 7), 6); FLUSH");
  expect(await sql("SELECT added, part.added FROM orders WHERE id = 5")).toEqual([[6, 7]]);
  expect(registry.versionsOf(subject)).toHaveLength(2);
});

test("a number that an enum lacks is written as it was read", async () => {
  const { registry, topic, sql } = await cloud();
  await createTopic(1, {}, topic);
  const schema = 'syntax = "proto3"; message M { enum E { NONE = 0; } E e = 1; }';
  const record = framed(registry.register(`${topic}-value`, { schemaType: "PROTOBUF", schema }), 0, 8, 77);
  await send(topic, [record]);
  await sql("INSERT INTO orders SELECT * FROM orders /*+ OPTIONS('scan.bounded.mode' = 'latest-offset') */; FLUSH");
  expect((await consume(topic, 2))[1].value).toEqual(record.value);
});

test("keys that are Java's longs are not taken for a schema's id", async () => {
  const { registry, topic, sql } = await cloud();
  await createTopic(1, {}, topic);
  registry.register("other", { schema: '"string"' });
  await send(
    topic,
    [0, 1].map((high) => ({ key: Buffer.of(0, 0, 0, 0, high, 0, 0, 9), value: { n: high } })),
  );
  expect(await sql("SELECT n, TO_BASE64(`key`) FROM orders")).toEqual([
    [0, "AAAAAAAAAAk="],
    [1, "AAAAAAEAAAk="],
  ]);
});

test("a writer's view cannot take a topic's place", async () => {
  const { engine, topic, sql } = await cloud();
  await createTopic(1, {}, topic);
  await send(topic, [{ value: { n: 1 } }]);
  await sql("CREATE USER ada ROLE writer; GRANT CREATE ON DATABASE `default` TO ada");
  const asAda = (script) => engine.engine.as("ada").sql(`USE CATALOG cloud; ${script}`);
  await asAda("CREATE VIEW own AS SELECT 2 n");
  await expect(asAda(`ALTER VIEW own RENAME TO \`${topic}\``)).rejects.toThrow("already exists");
  await expect(asAda(`CREATE VIEW \`${topic}\` AS SELECT 2 n`)).rejects.toThrow(/no grant|already exists|OWNERSHIP/);
  expect(await sql("SELECT n FROM orders")).toEqual([[1]]);
});

test("an object without properties and a time's nanoseconds are written as they were read, under their own schema", async () => {
  const { registry, topic, sql } = await cloud();
  await createTopic(1, {}, topic);
  const properties = { free: { type: "object" }, at: { type: "string", format: "date-time" } };
  const schema = textOf({ type: "object", properties });
  const json = textOf({ free: { a: [1] }, at: "2025-01-02T03:04:05.123456789Z" });
  const record = framed(registry.register(`${topic}-value`, { schemaType: "JSON", schema }), ...Buffer.from(json));
  await send(topic, [record]);
  await sql("INSERT INTO orders SELECT * FROM orders /*+ OPTIONS('scan.bounded.mode' = 'latest-offset') */; FLUSH");
  expect(String((await consume(topic, 2))[1].value)).toBe(String(record.value));
  await expect(sql("INSERT INTO orders (free) VALUES ('[1]'); FLUSH")).rejects.toThrow("no JSON object");
});
