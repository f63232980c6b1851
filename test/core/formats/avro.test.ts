import { expect, test } from "bun:test";
import { Readable } from "node:stream";
import { zstdDecompress } from "node:zlib";
import avsc from "avsc";
import fc from "fast-check";
import { batchOf, rowsOf, valuesOf } from "../../../core/batch/values.ts";
import { decompress } from "../../../core/formats/format/codecs.ts";
import { DecodeError } from "../../../core/formats/format/decoder.ts";
import { formatNamed } from "../../../core/formats/registry.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { TestEngine } from "../../support/engine.ts";
import { decodeLines, decodeMessages } from "../../support/formats.ts";
import { fieldsOf, kernel } from "../../support/sources.ts";

const PEER_CODECS = {
  ...avsc.streams.BlockDecoder.getDefaultCodecs(),
  snappy: (block, done) => done(null, decompress("snappy", [block.subarray(0, -4)])),
  zstandard: zstdDecompress,
};
const URL = { url: "http://registry.invalid" };
const record = (fields, name = "r") => ({
  type: "record",
  name,
  fields: Object.entries(fields).map(([name, type]) => ({ name, type })),
});
const framed = (schema, value) =>
  Buffer.concat([Buffer.of(0, 0, 0, 0, 7), avsc.Type.forSchema(schema).toBuffer(value)]);

/** Values that avsc has written with the schema whose id is 7. */
function readAs(columns, schema, values, { format = "avro-confluent", key = [] } = {}) {
  const messages = values.map((value) => (Buffer.isBuffer(value) ? value : framed(schema, value)));
  return decodeMessages(format, columns, messages, {
    options: URL,
    key,
    schemas: new Map([[7, { type: "AVRO", text: JSON.stringify(schema) }]]),
  }).lines;
}

function encode(name, columns, rows, options = {}, weights = undefined) {
  const fields = fieldsOf(columns);
  const reader = new OptionReader(Object.fromEntries(Object.entries(options).map(([k, v]) => [`${name}.${k}`, v])));
  const format = formatNamed(name, reader, fields);
  const batch = batchOf(
    fields.map(({ type }) => type),
    rows,
    weights,
  );
  return {
    messages: valuesOf(
      format.encoder("message", format.registry && { ...format.registry.schema(), id: 7 })(batch, kernel),
    ).map((bytes) => Buffer.from(bytes)),
    format,
  };
}

test("every type is read back as it was written", () => {
  const columns = `b BOOLEAN, t TINYINT, l BIGINT NOT NULL, d DOUBLE, s STRING, y BYTES, m DECIMAL(38, 4), day DATE,
    ts TIMESTAMP(3), us TIMESTAMP_LTZ(6), a ARRAY<ROW<x INT>>, p MAP<STRING, BIGINT>`;
  const orNull = (arbitrary) => fc.option(arbitrary);
  const long = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
  const time = (unit) => fc.bigInt(-(10n ** 19n) / unit, 10n ** 20n / unit).map((units) => units * unit);
  const row = fc.tuple(
    ...[fc.boolean(), fc.integer({ min: -128, max: 127 })].map(orNull),
    long,
    ...[
      fc.double(),
      fc.string({ unit: "grapheme" }),
      fc.uint8Array(),
      fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n),
      fc.integer({ min: -700_000, max: 2_900_000 }),
      time(1_000_000n),
      time(1000n),
      fc.array(orNull(fc.tuple(orNull(fc.integer())))),
      fc.uniqueArray(fc.tuple(fc.string(), orNull(long)), { selector: ([key]) => key }),
    ].map(orNull),
  );
  const roundTrip = (rows) => rowsOf(decodeMessages("avro", columns, encode("avro", columns, rows).messages).batch);
  fc.assert(
    fc.property(fc.array(row, { minLength: 1 }), (rows) => void expect(roundTrip(rows)).toEqual(rows)),
    { numRuns: 40, seed: 1 },
  );
});

test("avsc reads what we write, under the schema that Flink would derive", () => {
  const columns =
    "id BIGINT NOT NULL, price DECIMAL(5, 2), at TIMESTAMP(3) NOT NULL, who ROW<name STRING NOT NULL> NOT NULL";
  const { messages, format } = encode("avro-confluent", columns, [[-3n, -1250n, -1_000_000n, ["é"]]], URL);
  const schema = JSON.parse(format.registry.schema().text);
  expect(schema).toEqual({
    type: "record",
    name: "org.apache.flink.avro.generated.record",
    fields: [
      { name: "id", type: "long" },
      {
        name: "price",
        type: ["null", { type: "bytes", logicalType: "decimal", precision: 5, scale: 2 }],
        default: null,
      },
      { name: "at", type: { type: "long", logicalType: "timestamp-millis" } },
      { name: "who", type: record({ name: "string" }, "org.apache.flink.avro.generated.record_who") },
    ],
  });
  expect(messages).toEqual([
    framed(schema, { id: -3, price: Buffer.from("+x4=", "base64"), at: -1, who: { name: "é" } }),
  ]);
});

test("a writer's fields are matched by name, widened, or passed over", () => {
  const schema = record({
    tree: record({ children: { type: "array", items: "node" }, tags: { type: "map", values: "float" } }, "node"),
    kind: { type: "enum", name: "kind", symbols: ["A", "B"] },
    n: ["null", "int", "string"],
    price: { type: "fixed", name: "money", size: 2, logicalType: "decimal", precision: 4, scale: 3 },
    at: { type: "long", "connect.name": "io.debezium.time.MicroTimestamp" },
    clock: { type: "long", logicalType: "time-micros" },
  });
  const tree = { children: [{ children: [], tags: { a: 1 } }], tags: {} };
  const value = { tree, kind: "B", n: 5, price: Buffer.of(4, 0xe7), at: 86_400_000_001, clock: 61e6 };
  expect(
    readAs("n BIGINT, added INT, kind STRING, price DECIMAL(4, 2), at TIMESTAMP(6), clock TIME", schema, [
      value,
      { ...value, n: "6" },
    ]),
  ).toEqual([5, 6].map((n) => `${n}|NULL|B|1.26|1970-01-02 00:00:00.000001|00:01:01`));
});

test("what cannot be read is refused by name", () => {
  const schema = record({ n: ["null", "long"] });
  expect(() => readAs("n INT", schema, [{ n: 2 ** 31 }])).toThrow("'2147483648' is not a valid INT for the column `n`");
  expect(() => readAs("n INT NOT NULL", schema, [{ n: null }])).toThrow("null cannot be read as INT NOT NULL");
  expect(() => readAs("n BYTES", schema, [{ n: 1 }])).toThrow("long cannot be read as BYTES");
  expect(() => readAs("n INT, m INT NOT NULL", schema, [{ n: 1 }])).toThrow("lacks the column `m`");
  expect(() => readAs("n INT", schema, [Buffer.from("{}   ")])).toThrow("zero byte");
  expect(() => readAs("n INT", schema, [Buffer.of(0, 0, 0, 0, 8, 0)])).toThrow("no schema with the id 8");
  expect(() => encode("avro", "`a b` INT", [])).toThrow("cannot name a field `a b`");
  expect(() => encode("avro", "m MAP<INT, INT>", [])).toThrow("cannot hold MAP<INT, INT>");
  const given = { ...URL, schema: JSON.stringify(record({ n: "int" })) };
  expect(() => encode("avro-confluent", "m INT", [], given)).toThrow("do not both have `n`");
  const holding = (type) => ({ ...URL, schema: JSON.stringify(record({ v: type })) });
  const days = holding({ type: "int", logicalType: "date" });
  expect(() => encode("avro-confluent", "v TIMESTAMP(3)", [], days)).toThrow("cannot hold TIMESTAMP(3)");
  expect(() => encode("avro-confluent", "v DOUBLE", [[1e300]], holding("float"))).toThrow("cannot hold 1e+300");
  expect(() => encode("avro-confluent", "n INT", [[null]], given)).toThrow("cannot hold NULL");
});

test("damaged bytes give an error, never a fault or a hang", () => {
  const schema = record({
    a: { type: "array", items: "boolean" },
    s: ["null", "string"],
    next: ["null", "r"],
    l: "long",
  });
  const attempt = (bytes) => {
    try {
      return readAs("s STRING, l BIGINT", schema, [Buffer.concat([Buffer.of(0, 0, 0, 0, 7), bytes])]).length;
    } catch (error) {
      return error instanceof DecodeError ? 1 : error;
    }
  };
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => void expect(attempt(bytes)).toBe(1)),
    { numRuns: 200, seed: 1 },
  );
  expect(attempt(Buffer.from("000002".repeat(100_000), "hex"))).toBe(1);
  expect(() =>
    readAs("n INT", record({ a: { type: "array", items: "null" }, n: "int" }), [
      Buffer.from("0000000007feffffffffff7f", "hex"),
    ]),
  ).toThrow("a count is out of range");
});

test("Debezium's envelope is a changelog, and is written as creates and deletes", () => {
  const row = record({ id: "int", n: "int" }, "Value");
  const schema = record({
    before: ["null", row],
    after: ["null", "Value"],
    source: record({ db: "string" }, "Source"),
    op: "string",
  });
  const change = (op, before, after) => ({
    op,
    before: before && { id: 1, n: before },
    after: after && { id: 1, n: after },
    source: { db: "d" },
  });
  const read = (changes, key) => readAs("id INT, n INT", schema, changes, { format: "debezium-avro-confluent", key });
  const changes = [change("r", null, 5), change("u", 5, 6), change("d", 6, null)];
  expect(read(changes, [])).toEqual(["1|5", "(-1) 1|5", "1|6", "(-1) 1|6"]);
  expect(read([...changes, change("u", null, 7)], [0])).toEqual(["1|5", "1|6", "(-1) 1|6", "1|7"]);
  expect(() => read([change("u", null, 7)], [])).toThrow("REPLICA IDENTITY");

  const { messages, format } = encode("debezium-avro-confluent", "n INT", [[1], [2]], URL, [1, -1]);
  const written = JSON.parse(format.registry.schema().text);
  expect(messages).toEqual([
    framed(written, { after: { n: 1 }, op: "c" }),
    framed(written, { before: { n: 2 }, op: "d" }),
  ]);
});

test.each(["null", "deflate"])("a container file with the codec %s is read block by block", async (codec) => {
  const encoder = new avsc.streams.BlockEncoder(record({ n: "int", s: "string" }), { codec, blockSize: 200 });
  const values = Array.from({ length: 500 }, (_, n) => ({ n, s: "\n" }));
  const file = Buffer.concat(await Readable.from(values).pipe(encoder).toArray());
  expect(await decodeLines("avro", "n BIGINT", file, { stepBytes: 77 })).toEqual(values.map(({ n }) => String(n)));
  await expect(decodeLines("avro", "n BIGINT", file.subarray(0, -3))).rejects.toThrow("cut short");
  await expect(decodeLines("avro", "n BIGINT", "n\n1\n2\n")).rejects.toThrow("not an Avro container file");
});

test.each(["null", "deflate", "snappy", "zstandard"])(
  "a filesystem table writes files with the codec %s",
  async (codec) => {
    const engine = await TestEngine.open();
    const create = (name, format) =>
      `CREATE TABLE ${name} (n INT NOT NULL, s STRING) WITH ('connector' = 'filesystem', 'path' = 'out', ${format})`;
    await engine.sql(
      `${create("t", `'format' = 'avro', 'avro.codec' = '${codec}'`)}; INSERT INTO t VALUES (1, 'a'), (2, NULL)`,
    );
    expect(await engine.sql("SELECT * FROM t")).toEqual([
      [1, "a"],
      [2, null],
    ]);
    const [path] = new Bun.Glob("part-*").scanSync({ cwd: engine.path("out"), absolute: true });
    expect(
      await avsc
        .createFileDecoder(path, { codecs: PEER_CODECS })
        .map((value) => ({ ...value }))
        .toArray(),
    ).toEqual([
      { n: 1, s: "a" },
      { n: 2, s: null },
    ]);
    const registered = create("u", "'format' = 'avro-confluent', 'avro-confluent.url' = 'http://registry.invalid'");
    expect((await engine.refusal(`${registered}; INSERT INTO u VALUES (1, 'a')`)).message).toContain("is for topics");
  },
);
