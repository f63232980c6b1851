import { expect, test } from "bun:test";
import { batchOf, valuesOf } from "../../../core/batch/values.ts";
import { FORMATS } from "../../../core/formats/registry.ts";
import { typeName } from "../../../core/types/sql-type.ts";
import { decliningKernel, decodeMessages, formatWith } from "../../support/formats.ts";
import { fieldsOf, kernel } from "../../support/sources.ts";

const URL = { url: "http://registry.invalid" };

/** Messages are in hexadecimal. The kernel and TypeScript must agree. */
function read(schema, columns, messages, options = {}) {
  const bodies = messages.map((message) => Buffer.from(message.replaceAll(" ", ""), "hex"));
  const [fast, slow] = [kernel, decliningKernel].map(
    (used) => decodeMessages("protobuf", columns, bodies, { options: { schema, ...options }, kernel: used }).lines,
  );
  expect(fast).toEqual(slow);
  return fast;
}

function write(format, columns, rows, schema) {
  const batch = batchOf(
    fieldsOf(columns).map(({ type }) => type),
    rows,
  );
  const [fast, slow] = [kernel, decliningKernel].map((used) =>
    valuesOf(format.encoder("message", schema)(batch, used)),
  );
  expect(fast).toEqual(slow);
  return fast.map((bytes) => Buffer.from(bytes).toString("hex"));
}

const proto3 = (body, rest = "") => `syntax = "proto3"; message M { ${body} } ${rest}`;
const inferred = (format, type, text, references) =>
  FORMATS[format].columnsOf({ type, text, references }, "val").map(({ name, type }) => `${name} ${typeName(type)}`);

test("an absent field is NULL if it can be told from zero, unless defaults are asked for", () => {
  const schema = `syntax = "proto2"; message M { optional sint64 n = 1 [default = -5000000000]; optional string s = 2 [default = "é"];
    optional E e = 3; repeated int32 r = 4; optional group G = 5 { optional int32 x = 6; } enum E { B = 2; A = 1; } }`;
  const columns = "n BIGINT, s STRING, e STRING, r ARRAY<INT>, g ROW<x INT>";
  expect(read(schema, columns, ["", "2b 3007 2c 2001 2202 0203"])).toEqual([
    "NULL|NULL|NULL|NULL|NULL",
    "NULL|NULL|NULL|[1, 2, 3]|(7)",
  ]);
  expect(read(schema, columns, [""], { "read-default-values": "true" })).toEqual(["-5000000000|é|B|[]|(0)"]);
  expect(read(proto3("int32 a = 1; optional int32 b = 2;"), "a INT, b INT", ["", "1000"])).toEqual(["0|NULL", "0|0"]);
});

test("the last value counts, messages are merged, and a member of a oneof clears the others even if it is not read", () => {
  const schema = proto3(
    "int32 a = 1; N n = 2; oneof o { int32 x = 3; int32 y = 4; }",
    "message N { int32 p = 1; int32 q = 2; }",
  );
  expect(read(schema, "a INT, n ROW<p INT, q INT>, x INT", ["0801 0802 12020803 12021004 1805 2006"])).toEqual([
    "2|(3, 4)|NULL",
  ]);
  expect(read(schema, "o ROW<x INT, y INT>", ["1805 2006", "0801"])).toEqual(["(NULL, 6)", "NULL"]);
});

test("a value that its column cannot hold is an error", () => {
  const schema = proto3("uint64 u = 1; string s = 2; google.type.Date d = 3; E e = 4; enum E { A = 0; }");
  const greatest = "08ffffffffffffffffff01";
  expect(read(schema, "u DECIMAL(20, 0), e STRING", [`${greatest} 2009`])).toEqual(["18446744073709551615|9"]);
  expect(() => read(schema, "u BIGINT", [greatest])).toThrow("'18446744073709551615' is not a valid BIGINT");
  expect(() => read(schema, "s STRING", ["1201ff"])).toThrow("not UTF-8");
  expect(() => read(schema, "s STRING", ["1001"])).toThrow("another wire type");
  expect(() => read(schema, "d DATE", ["1a07 08e90f 1002 181d"])).toThrow("2025-2-29 is no whole date");
  expect(() => read(schema, "uu INT", [])).toThrow("has no field `uu`");
  expect(read(schema, "s STRING", ["1205", "120161"], { "ignore-parse-errors": "true" })).toEqual(["a"]);
});

test("the message is found by its Java name, which needs a schema", () => {
  const schema = `${proto3("int32 a = 1; message In { int32 a = 2; }")} message In { int32 a = 3; }`;
  const named = (name) => read(schema, "a INT", ["0801 1002 1803"], { "message-class-name": name })[0];
  expect(["x.Outer$M", "x.Outer$M$In", "x.In"].map(named)).toEqual(["1", "2", "3"]);
  expect(() => named("x.Other")).toThrow("must name one of the schema's messages: M, M.In, In");
  expect(() => formatWith("protobuf", fieldsOf("a INT"), { "message-class-name": "x.M" })).toThrow("'protobuf.schema'");
});

test("a NULL that no field holds is a default without a registry, and an error with one", () => {
  const [text, columns] = [
    proto3("int32 n = 2; repeated string r = 1; oneof o { int32 x = 3; int32 y = 4; }"),
    "n INT, r ARRAY<STRING>, x INT, y INT",
  ];
  const plain = formatWith("protobuf", fieldsOf(columns), { schema: text, "write-null-string-literal": "?" });
  expect(
    write(plain, columns, [
      [null, [null], 0, null],
      [1, ["a"], null, null],
    ]),
  ).toEqual(["0a013f1800", "0a01611001"]);
  expect(() => write(plain, columns, [[0, [], 1, 2]])).toThrow("a second member of the oneof `o`");
  const registered = formatWith("proto-registry", fieldsOf(columns), URL);
  expect(() => write(registered, columns, [[null, [], null, null]], { type: "PROTOBUF", text, id: 1 })).toThrow(
    "NULL, in the column `n`",
  );
});

test("a derived schema keeps its fields' numbers, and never uses one again", () => {
  const next = (columns, latest) => ({
    ...formatWith("proto-registry", fieldsOf(columns), URL).registry.schema(latest),
    id: 1,
  });
  const theirs = {
    type: "PROTOBUF",
    id: 1,
    text: 'syntax = "proto3"; package shop; message Order { optional int32 a = 1; optional int32 b = 2; }',
  };
  expect(next("b INT, a INT", theirs)).toEqual(theirs);
  const { text } = next("c INT, a INT", next("a INT", theirs));
  expect(text.replace(/\s+/g, " ")).toContain(
    "package shop; message Order { reserved 2; optional int32 c = 3; optional int32 a = 1; }",
  );
});

test("what holds itself ends, in each type of schema", () => {
  const tree = proto3(
    "int32 n = 1; repeated M kids = 2; google.protobuf.Int64Value w = 3; google.protobuf.Struct s = 4;",
  );
  expect(inferred("proto-registry", "PROTOBUF", tree).slice(0, 2)).toEqual(["n INT NOT NULL", "w BIGINT"]);
  expect(read(tree, "kids ARRAY<ROW<n INT>>", ["1202 0801"])).toEqual(["[(1)]"]);
  const list = {
    type: "record",
    name: "r",
    fields: [
      { name: "n", type: ["int", "string"] },
      { name: "next", type: ["null", "r"] },
    ],
  };
  expect(inferred("avro-registry", "AVRO", JSON.stringify(list))).toEqual(["n STRING NOT NULL"]);
  const json = {
    allOf: [{ $ref: "base.json#/$defs/named" }],
    properties: {
      next: { $ref: "#" },
      lists: { $ref: "#/definitions/lists" },
      at: { type: ["string", "null"], format: "date-time" },
    },
    definitions: { lists: { type: "array", items: { $ref: "#/definitions/lists" } } },
  };
  const base = { $defs: { named: { properties: { name: { enum: ["a"] } }, required: ["name"] } } };
  expect(
    inferred("json-registry", "JSON", JSON.stringify(json), [{ name: "base.json", text: JSON.stringify(base) }]),
  ).toEqual([
    "next STRING",
    expect.stringMatching(/^lists (ARRAY<)+STRING>/),
    "at TIMESTAMP_LTZ(9)",
    "name STRING NOT NULL",
  ]);
  expect(() => inferred("json-registry", "JSON", '{"$ref": "#"}')).toThrow("do not end");
});

test("a JSON Schema's title gives a count its unit, and a message of another type of schema names its format", () => {
  const at = { type: "integer", title: "io.debezium.time.MicroTimestamp" };
  const schemas = new Map([
    [1, { type: "JSON", text: JSON.stringify({ properties: { at } }) }],
    [2, { type: "JSON", text: "{}" }],
    [3, { type: "PROTOBUF", text: "" }],
  ]);
  const lines = (...messages) =>
    decodeMessages(
      "json-registry",
      "`at` TIMESTAMP(6)",
      messages.map(([id, count]) => `\0\0\0\0${String.fromCharCode(id)}{"at":${count}}`),
      {
        options: URL,
        schemas,
      },
    ).lines;
  const [micros, millis] = [
    [1, 86_400_000_001],
    [2, 1_735_689_600_000],
  ];
  expect(lines(micros, micros, millis, millis)).toEqual([
    ...Array(2).fill("1970-01-02 00:00:00.000001"),
    ...Array(2).fill("2025-01-01 00:00:00.000000"),
  ]);
  expect(() => lines([3, 0])).toThrow("Use the format 'proto-registry'");
});
