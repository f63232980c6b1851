/** Avro of random schemas: the kernel against TypeScript on all of it, and both against avsc where no value is converted. */
import { expect } from "bun:test";
import { deflateRawSync } from "node:zlib";
import avsc from "avsc";
import { batchOf, valuesOf } from "../../core/batch/values.ts";
import { messageDecoder, messagesOf } from "../../core/formats/rows/messages.ts";
import { decodeWith, formatWith } from "../support/formats.ts";
import { mutated } from "../support/random.ts";
import { fieldsOf } from "../support/sources.ts";
import { long, shapesOf, sized, UNKNOWN } from "./avro-shapes.ts";
import { agreed, kernel, outcomeOf } from "./kernels.ts";

const MARKS = [0, 1, 2, 3, 4, 0x7f, 0x80, 0xc3, 0xfe, 0xff];
const REGISTRY = { url: "http://registry.invalid" };
const RECORDS = 24;

const EXACT_LONG = avsc.types.LongType.__with({
  fromBuffer: (bytes) => bytes.readBigInt64LE(),
  toBuffer: (value) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value) => typeof value === "bigint",
  compare: (a, b) => Number(a > b) - Number(a < b),
});

const peerOf = (schema) => avsc.Type.forSchema(schema, { wrapUnions: true, registry: { long: EXACT_LONG } });
const framed = (id, ...parts) => Buffer.concat([Buffer.of(0, 0, 0, 0, id), ...parts]);

/** What avsc read, with our own values where it cannot tell. */
function filledIn(expected, actual) {
  if (expected === UNKNOWN) return actual;
  return Array.isArray(expected) ? expected.map((item, index) => filledIn(item, actual?.[index])) : expected;
}

/** Decodes each message between two others, and then all the good ones at once. Returns the rows of each. */
async function compareMessages(format, target, messages, note) {
  const decode = messageDecoder(format, { timeZone: "UTC", key: [], ...target });
  const outcomeFor = (bodies) => agreed((used) => outcomeOf(() => decode(messagesOf(bodies), used)), note);
  const alone = [];
  for (const message of messages) alone.push(await outcomeFor([null, message, null]));
  const together = await outcomeFor(messages.filter((_, index) => alone[index].rows));
  expect(together.rows, note).toEqual(alone.flatMap(({ rows = [] }) => rows));
  return alone.map(({ rows }) => rows);
}

async function compareWriters(name, fields, options, rows, weights) {
  const batch = batchOf(
    fields.map(({ type }) => type),
    rows,
    weights,
  );
  return agreed(
    (used) => {
      try {
        return valuesOf(formatWith(name, fields, options).encoder("message")(batch, used));
      } catch (error) {
        if (error.name !== "UserError") throw error;
        return error.message;
      }
    },
    JSON.stringify([fields, options]),
  );
}

async function messages(random) {
  const { row, other } = shapesOf(random);
  const fields = fieldsOf(row.columns);
  const texts = [row.schema, other.schema].map((schema) => JSON.stringify(schema));
  const target = {
    columns: [...fields.keys()],
    timeZone: random.pick(["UTC", "Europe/Berlin"]),
    schemas: new Map(texts.map((text, index) => [index + 1, { type: "AVRO", text }])),
  };
  const bodies = Array.from({ length: RECORDS }, () => {
    if (random.chance(0.1)) return framed(2, other.bytes());
    return framed(1, random.chance(0.3) ? mutated(row.bytes(), MARKS, random) : row.bytes());
  });
  const note = `${row.columns} from ${texts[0]}`;
  const outcomes = await compareMessages(formatWith("avro-confluent", fields, REGISTRY), target, bodies, note);
  const peer = peerOf(row.schema);
  for (const [index, rows] of outcomes.entries()) {
    if (!rows || bodies[index][4] !== 1) continue;
    let value = {};
    try {
      value = peer.fromBuffer(bodies[index].subarray(5));
    } catch (error) {
      // What is passed over, or read as a wider type, is not checked.
      if (/enum index|precision loss/.test(error.message)) continue;
      throw error;
    }
    expect(rows, `${note}: ${bodies[index].toHex()}`).toEqual([filledIn(row.view(value), rows[0])]);
  }

  const rows = outcomes.flatMap((rows) => rows ?? []);
  await compareWriters("avro-confluent", fields, { ...REGISTRY, schema: texts[0] }, rows);
  await compareWriters(
    "debezium-avro-confluent",
    fields,
    REGISTRY,
    rows,
    rows.map(() => random.pick([1, -1])),
  );
  const own = await compareWriters("avro", fields, {}, rows);
  if (typeof own === "string") return;
  const decode = messageDecoder(formatWith("avro", fields), { ...target, key: [] });
  const back = await agreed((used) => outcomeOf(() => decode(messagesOf(own), used)), note);
  expect(back.rows, note).toEqual(rows);
}

async function debezium(random) {
  const { row, other } = shapesOf(random);
  const fields = fieldsOf(row.columns);
  const parts = random.pick([
    ["before", "after", "source", "op"],
    ["op", "after", "before"],
    ["after", "op"],
  ]);
  const images = [
    ["null", row.schema],
    ["null", row.schema.name],
  ];
  const hasNullableOp = random.chance(0.3);
  const typeOf = (name) =>
    ({ source: other.schema, op: hasNullableOp ? ["null", "string"] : "string" })[name] ?? images.shift();
  const schema = JSON.stringify({
    type: "record",
    name: "e",
    fields: parts.map((name) => ({ name, type: typeOf(name) })),
  });
  const bodies = Array.from({ length: RECORDS }, () => {
    const op = random.pick(["c", "r", "u", "u", "d", "m", "cc"]);
    const image = (isDue) => (isDue === random.chance(0.9) ? [long(1), row.bytes()] : [long(0)]);
    const values = {
      before: image("ud".includes(op)),
      after: image(op !== "d"),
      source: [other.bytes()],
      op: [...(hasNullableOp ? [long(1)] : []), sized(op)],
    };
    const bytes = Buffer.concat(parts.flatMap((name) => values[name]));
    return framed(1, random.chance(0.2) ? mutated(bytes, MARKS, random) : bytes);
  });
  const target = {
    columns: [...fields.keys()],
    key: random.pick([[], [0]]),
    schemas: new Map([[1, { type: "AVRO", text: schema }]]),
  };
  await compareMessages(
    formatWith("debezium-avro-confluent", fields, REGISTRY),
    target,
    bodies,
    `${row.columns} from ${schema}`,
  );
}

async function files(random) {
  const { row } = shapesOf(random);
  const codec = random.pick(["null", "null", "deflate"]);
  const marker = Buffer.alloc(16, 0xab);
  const settings = ["avro.schema", JSON.stringify(row.schema), "avro.codec", codec].map(sized);
  const header = Buffer.concat([Buffer.from("Obj\x01"), long(2), ...settings, long(0), marker]);
  const read = [...Array(row.count).keys()].filter(() => random.chance(0.7));
  for (let round = 0; round < 4; round++) {
    const blocks = Array.from({ length: 1 + random.below(3) }, () => {
      const count = random.below(4);
      const records = Buffer.concat(Array.from({ length: count }, row.bytes));
      const body = random.chance(0.15) ? mutated(records, MARKS, random) : records;
      return Buffer.concat([long(count), sized(codec === "null" ? body : deflateRawSync(body)), marker]);
    });
    const whole = Buffer.concat([header, ...blocks]);
    const file = random.pick([
      whole,
      whole,
      mutated(whole, MARKS, random),
      Buffer.concat([header, mutated(Buffer.concat(blocks), MARKS, random)]),
    ]);
    const decode = (settings) => outcomeOf(() => decodeWith("avro", row.columns, file, { read, ...settings }));
    const { rows } = await agreed((used) => decode({ kernel: used }), file.toHex());
    if (rows) expect((await decode({ kernel, stepBytes: 100 })).rows).toEqual(rows);
  }
}

export const AVRO_FUZZERS = [
  { name: "Avro messages", rounds: 60, leastKernelRows: 10, run: messages },
  { name: "Debezium's Avro", rounds: 30, leastKernelRows: 5, run: debezium },
  { name: "Avro files", rounds: 30, run: files },
];
