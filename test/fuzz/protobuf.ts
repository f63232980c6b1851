/** Protobuf and JSON Schema: the kernel against TypeScript on all of it, and both against protobufjs where no value is converted. */
import { expect } from "bun:test";
import protobufjs from "protobufjs";
import { batchOf, valuesOf } from "../../core/batch/values.ts";
import { protobufColumns } from "../../core/formats/protobuf/protobuf.ts";
import { FORMATS } from "../../core/formats/registry.ts";
import { messageDecoder, messagesOf } from "../../core/formats/rows/messages.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { typeName } from "../../core/types/sql-type.ts";
import { formatWith } from "../support/formats.ts";
import { mutated } from "../support/random.ts";
import { fieldsOf } from "../support/sources.ts";
import { agreed, outcomeOf } from "./kernels.ts";

const MARKS = [0, 1, 2, 8, 10, 11, 12, 13, 16, 18, 0x7f, 0x80, 0xff, ...Buffer.from('"{}[],:')];
const SEMANTICS = { timeZone: "UTC", lossyValues: "error" };
const TEXTS = ["", "a", "é中😀", "12", "2024-02-29", "x".repeat(130), "y".repeat(20_000)];
const DAY_NANOS = 86_400_000_000_000n;

const integerOf = ({ below, pick }, bits) =>
  pick([0n, 1n, -1n, 300n, -(2n ** BigInt(bits - 1)), BigInt(below(2 ** 32)) << BigInt(below(40))]);
const signed = (random, bits) => BigInt.asIntN(bits, integerOf(random, bits));
const instant = (random, precision) => {
  const days = BigInt(random.pick([-719_162, -1, 0, 20_000, 2_932_896, 20_001, 19_000]));
  const nanos = days * DAY_NANOS + BigInt(random.below(86_400)) * 10n ** 9n;
  return nanos + BigInt(random.below(10 ** precision)) * 10n ** BigInt(9 - precision);
};

/** A value of each type, as a row holds it. */
const SCALARS = {
  BOOLEAN: ({ chance }) => chance(0.5),
  TINYINT: (random) => Number(signed(random, 8)),
  SMALLINT: (random) => Number(signed(random, 16)),
  INT: (random) => Number(signed(random, 32)),
  BIGINT: (random) => signed(random, 64),
  FLOAT: ({ pick }) => pick([0, 1.5, -(2 ** 100)]),
  DOUBLE: ({ pick, next }) => pick([0, 1e300, next()]),
  STRING: ({ pick }) => pick(TEXTS),
  BYTES: ({ pick }) => new Uint8Array(pick([[], [0], [255, 0, 128]])),
  "DECIMAL(9, 2)": (random) => signed(random, 29),
  "DECIMAL(38, 5)": (random) => signed(random, 64) << BigInt(random.below(60)),
  DATE: ({ pick, below }) => pick([-719_162, 2_932_896, below(30_000)]),
  "TIME(3)": ({ pick, below }) => pick([0, below(86_400_000)]),
  "TIMESTAMP(3)": (random) => instant(random, 3),
  "TIMESTAMP_LTZ(0)": (random) => instant(random, 0),
  "TIMESTAMP_LTZ(6)": (random) => instant(random, 6),
  "TIMESTAMP(9)": (random) => instant(random, 9),
};

function columnOf(random, depth) {
  const { below, chance, pick } = random;
  const some = (make) => Array.from({ length: below(4) }, make);
  const scalar = (type) => ({ type, value: () => SCALARS[type](random) });
  const nested = [
    (item = columnOf(random, depth + 1)) => ({ type: `ARRAY<${item.type}>`, value: () => some(item.value) }),
    (key = scalar(pick(["STRING", "INT"])), held = columnOf(random, depth + 1)) => ({
      type: `MAP<${key.type} NOT NULL, ${held.type}>`,
      value: () => [...new Map(some(() => [key.value(), held.value()]))],
    }),
    (members = [0, ...some(() => 0)].map(() => columnOf(random, depth + 1))) => ({
      type: `ROW<${members.map(({ type }, index) => `m${index} ${type}`)}>`,
      value: () => members.map(({ value }) => value()),
    }),
  ];
  const { type, value } = depth < 3 && chance(0.3) ? pick(nested)() : scalar(pick(Object.keys(SCALARS)));
  return chance(0.5) ? { type: `${type} NOT NULL`, value } : { type, value: () => (chance(0.2) ? null : value()) };
}

function encoded(format, schema, fields, rows, weights) {
  const types = fields.map(({ type }) => type);
  return agreed((used) => valuesOf(format.encoder("message", schema)(batchOf(types, rows, weights), used)));
}

function decoded(format, target, messages) {
  const decode = (used) => messageDecoder(format, { key: [], ...SEMANTICS, ...target })(messagesOf(messages), used);
  return agreed((used) => outcomeOf(() => decode(used)), Buffer.concat(messages).toString("hex").slice(0, 2000));
}

function derivedFuzzer(name) {
  return {
    name: `${name} of random tables`,
    rounds: 40,
    async run(random) {
      const columns = Array.from({ length: 1 + random.below(5) }, () => columnOf(random, 0));
      const fields = fieldsOf(columns.map(({ type }, index) => `c${index} ${type}`).join());
      const format = formatWith(name, fields, { url: "http://registry.invalid" });
      const schema = { ...format.registry.schema(), id: 1 };
      const spelled = (some) => some.map(({ name, type }) => `${name} ${typeName(type)}`);
      expect(spelled(FORMATS[name].columnsOf(schema, ""))).toEqual(spelled(fields));
      const rows = Array.from({ length: 12 }, () => columns.map(({ value }) => value()));
      const weights = rows.map(() => (format.isChangelog && random.chance(0.3) ? -1 : 1));
      const messages = await encoded(format, schema, fields, rows, weights);
      const target = { columns: [...fields.keys()], schemas: new Map([[1, schema]]) };
      expect(await decoded(format, target, messages)).toMatchObject({ rows, weights });
      for (const message of messages.slice(0, 4)) {
        const some = target.columns.filter(() => random.chance(0.7)).reverse();
        await decoded(format, { ...target, columns: some }, [
          messages[0],
          mutated(message, MARKS, random),
          messages[1],
        ]);
      }
    },
  };
}

const INTEGERS = [
  "int32",
  "int64",
  "uint32",
  "uint64",
  "sint32",
  "sint64",
  "fixed32",
  "fixed64",
  "sfixed32",
  "sfixed64",
];
const KINDS = [...INTEGERS, "bool", "string", "bytes", "float", "double", "Colour", "Inner"];
const COLOURS = { NONE: 0, RED: 1, FAR: 300, BELOW: -2 };
const OTHER_TYPES = ["STRING", "INT", "BIGINT", "DOUBLE", "DECIMAL(12, 1)", "BOOLEAN", "DATE", "TIMESTAMP(3)", "BYTES"];

/** A schema with every kind of field, as others write them. */
function foreignSchema({ below, pick }) {
  let number = 0;
  const declared = (label, kinds) => {
    number += pick([1, 1, 1, 20, 1500]);
    return `${label} ${pick(kinds)} f${number} = ${number};`;
  };
  const field = (kinds) => {
    const label = pick(["", "", "optional", "repeated", "map", "oneof"]);
    if (label === "oneof") return `oneof o${number} { ${declared("", kinds)} ${declared("", kinds)} }`;
    const maps = kinds.map((kind) => `map<${pick(["string", "sint32"])}, ${kind}>`);
    return label === "map" ? declared("", maps) : declared(label, kinds);
  };
  const body = (kinds) => {
    number = 0;
    return Array.from({ length: 1 + below(6) }, () => field(kinds))
      .reverse()
      .join(" ");
  };
  return `syntax = "proto3"; message Outer { ${body(KINDS)} } message Inner { ${body(KINDS.slice(0, -1))} }
    enum Colour { ${Object.entries(COLOURS)
      .map((entry) => `${entry.join(" = ")};`)
      .join(" ")} }`;
}

function peerMessage(type, random) {
  const single = (field, kind = field.type) => {
    if (kind === "Inner") return peerMessage(field.resolvedType, random);
    if (kind === "Colour") return random.pick(Object.values(COLOURS));
    const bits = Number(kind.slice(-2));
    if (bits) return String((/^[uf]/.test(kind) ? BigInt.asUintN : BigInt.asIntN)(bits, integerOf(random, bits)));
    return SCALARS[{ bool: "BOOLEAN" }[kind] ?? kind.toUpperCase()](random);
  };
  const some = (make) => Array.from({ length: random.below(4) }, make);
  const entries = type.fieldsArray
    .filter((field) => random.chance(0.7) && (!field.partOf || field.partOf.fieldsArray[0] === field))
    .map((field) => (field.partOf ? random.pick(field.partOf.fieldsArray) : field))
    .map((field) => {
      if (field.map) return [field.name, Object.fromEntries(some(() => [single(field, field.keyType), single(field)]))];
      return [field.name, field.repeated ? some(() => single(field)) : single(field)];
    });
  return Object.fromEntries(entries);
}

/** What protobufjs has read, as the row of these fields. */
function rowFrom(message, fields) {
  const plainOf = (value, type) => {
    if (type.kind === "ROW") return rowFrom(value, type.fields);
    if (type.kind === "ARRAY") return value.map((item) => plainOf(item, type.element));
    if (type.kind === "MAP")
      return new Map(Object.entries(value).map(([key, held]) => [key, plainOf(held, type.value)]));
    if (type.kind === "BIGINT" || type.kind === "DECIMAL") return BigInt(String(value));
    if (type.kind === "VARBINARY") return new Uint8Array(value);
    return type.kind === "VARCHAR" && typeof value === "number"
      ? Object.keys(COLOURS).find((name) => COLOURS[name] === value)
      : value;
  };
  return fields.map(({ name, type }) => {
    if (name.startsWith("o"))
      return message[name] ? rowFrom({ [message[name]]: message[message[name]] }, type.fields) : null;
    return type.nullable && !Object.hasOwn(message, name) ? null : plainOf(message[name], type);
  });
}

/** JavaScript has its own order for an object's keys. */
function withMaps(value, type) {
  if (value === null) return null;
  if (type.kind === "MAP") return new Map(value.map(([key, held]) => [String(key), withMaps(held, type.value)]));
  if (type.kind === "ARRAY") return value.map((item) => withMaps(item, type.element));
  return type.kind === "ROW" ? value.map((member, index) => withMaps(member, type.fields[index].type)) : value;
}

const FOREIGN = {
  name: "protobuf that protobufjs writes and reads",
  rounds: 60,
  async run(random) {
    const schema = foreignSchema(random);
    const peer = protobufjs.parse(schema, { keepCase: true }).root.resolveAll().lookupType("Outer");
    const fields = protobufColumns(new OptionReader({ schema }));
    const [format, target] = [formatWith("protobuf", fields, { schema }), { columns: [...fields.keys()] }];
    const messages = Array.from({ length: 10 }, () => peer.encode(peer.fromObject(peerMessage(peer, random))).finish());
    const peerRows = (some) => some.map((message) => rowFrom(peer.decode(message), fields));
    const { rows } = await decoded(format, target, messages);
    const isPlain = (field) => !field.partOf && !field.repeated && !field.map && field.type !== "Inner";
    const required = fields.filter(({ type }) => !type.nullable).map(({ name }) => name);
    expect(required).toEqual(expect.arrayContaining(peer.fieldsArray.filter(isPlain).map(({ name }) => name)));
    const comparable = rows.map((row) => withMaps(row, { kind: "ROW", fields }));
    expect(comparable, schema).toEqual(peerRows(messages));
    expect(peerRows(await encoded(format, undefined, fields, rows)), schema).toEqual(comparable);

    const converted = peer.fieldsArray.map(({ name, repeated }) => {
      const type = random.pick(OTHER_TYPES) + random.pick(["", "", " NOT NULL"]);
      return `${name} ${repeated ? `ARRAY<${type}>` : type}`;
    });
    const other = formatWith("protobuf", fieldsOf(converted.join()), {
      schema,
      "read-default-values": `${random.chance(0.5)}`,
    });
    for (const message of messages.slice(0, 5)) {
      await decoded(other, { columns: [random.below(converted.length)] }, [message]);
      await decoded(format, target, [Buffer.concat([message, random.pick(messages)])]);
      await decoded(format, target, [mutated(message, MARKS, random), message]);
    }
  },
};

export const PROTOBUF_FUZZERS = [
  ...["proto-registry", "proto-debezium-registry", "json-registry"].map(derivedFuzzer),
  FOREIGN,
];
