/** What every registered format does. It knows a format only by its definition, so a new one is tested at once. */
import { describe, expect, spyOn, test } from "bun:test";
import { batchOf, rowsOf, valuesOf } from "../../../core/batch/values.ts";
import { UserError } from "../../../core/errors.ts";
import { encodeArrowStream } from "../../../core/formats/arrow/arrow.ts";
import { memorySource } from "../../../core/formats/format/byte-source.ts";
import { DecodeError } from "../../../core/formats/format/decoder.ts";
import { inferFields, inferredOptions, mayBeInferred } from "../../../core/formats/inference.ts";
import { FORMATS, TABLE_FORMATS } from "../../../core/formats/registry.ts";
import { InputBuffer } from "../../../core/formats/rows/input-buffer.ts";
import { messageDecoder, messagesOf } from "../../../core/formats/rows/messages.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import { columnRef, literal } from "../../../core/types/expression.ts";
import { BIGINT, BOOLEAN } from "../../../core/types/sql-type.ts";
import { decodeUpload } from "../../../runtime/connectors/reading/upload.ts";
import { textOf } from "../../support/docs.ts";
import { fileOf } from "../../support/formats.ts";
import { fieldsOf, kernel } from "../../support/sources.ts";

const SEMANTICS = { timeZone: "UTC", lossyValues: "error" };
const SCHEMA_ID = 7;
const TEXTS = ["plain", 'a "quote", a \\ and a comma', "é中😀"];
const TABLE = { columns: "s STRING, id BIGINT", rows: TEXTS.map((text, id) => [text, BigInt(id)]) };
const WITH_REGISTRY = { options: { url: "http://localhost" } };
/** What some formats need before they can be used at all. */
const NEEDS = {
  raw: { columns: "s STRING", rows: TEXTS.map((text) => [text]) },
  arrow: { encodeFile: encodeArrowStream },
  "avro-confluent": WITH_REGISTRY,
  "avro-registry": WITH_REGISTRY,
  "debezium-avro-confluent": WITH_REGISTRY,
  "avro-debezium-registry": WITH_REGISTRY,
  "proto-registry": WITH_REGISTRY,
  "proto-debezium-registry": WITH_REGISTRY,
  "json-registry": WITH_REGISTRY,
};
const MANUAL = ["formats", "schemas", "kafka"].map((page) => textOf(`docs/reference/${page}.md`)).join("");

const prefixed = (name, options) => Object.fromEntries(Object.entries(options).map(([k, v]) => [`${name}.${k}`, v]));

/** The bytes arrive `stepBytes` at a time. */
async function decodeRecords(format, bytes, columns, stepBytes) {
  await format.prepare?.();
  const decode = format.decoder({ columns, key: [], ...SEMANTICS });
  using buffer = new InputBuffer(kernel, bytes.length + 1);
  const batches = [];
  for (let at = 0, context = format.ownContext ?? ""; at < bytes.length; at += stepBytes) {
    const part = bytes.subarray(at, at + stepBytes);
    buffer.fill((target) => {
      target.set(part);
      return part.length;
    });
    const decoded = decode(buffer.input(at + stepBytes < bytes.length ? "open" : "final"), context);
    buffer.drop(decoded.usedBytes);
    context = decoded.context;
    batches.push(decoded.batch);
  }
  return batches;
}

describe.each(Object.entries(FORMATS))("%s", (name, definition) => {
  const { columns, rows, options = {}, encodeFile } = { ...TABLE, ...NEEDS[name] };
  const fields = fieldsOf(columns);
  const all = [...fields.keys()];
  const create = (declared = fields, reader = new OptionReader(prefixed(name, options))) =>
    definition.create(reader.under(`${name}.`), declared);
  const format = create();
  const batch = (some, weights) =>
    batchOf(
      fields.map(({ type }) => type),
      some,
      weights,
    );

  async function write(some) {
    if (encodeFile) return encodeFile(fields, [batch(some)]);
    if (format.kind === "columnar") return format.encodeFile([batch(some)], kernel);
    return fileOf(format, batch(some));
  }

  async function read(bytes, { wanted = all, stepBytes = bytes.length, declared = fields, ...scan } = {}) {
    const reader = create(declared);
    if (reader.kind === "row") return (await decodeRecords(reader, bytes, wanted, stepBytes)).flatMap(rowsOf);
    const file = await reader.open(memorySource("the input", bytes));
    const asked = wanted.map((index) => declared[index]);
    const pieces = await Array.fromAsync(file.read(asked, { kernel, ...SEMANTICS, ...scan }));
    return pieces.flatMap((piece) => rowsOf(piece.batch));
  }

  function throughMessages(written, declared = fields) {
    const schema = format.registry && { ...format.registry.schema(), id: SCHEMA_ID };
    const bodies = messagesOf(valuesOf(format.encoder("message", schema)(written, kernel)));
    const schemas = new Map(schema && [[SCHEMA_ID, schema]]);
    return messageDecoder(create(declared), { columns: all, key: [], schemas, ...SEMANTICS })(bodies, kernel);
  }

  test("is in the manual, with each of its options", () => {
    const asked = new Set();
    // An option that has no effect says so itself.
    using _ = spyOn(OptionReader.prototype, "ignore").mockReturnValue();
    create(fields, new OptionReader(prefixed(name, options), "", asked));
    // The manual leaves out a prefix that it has just given.
    const names = [name, ...asked].map((key) => key.split(".").at(-1));
    expect(names.filter((part) => !new RegExp(`[\`.]${part}[\`']`).test(MANUAL))).toEqual([]);
  });

  test("refuses an unknown option, or warns of it", () => {
    const reader = new OptionReader(prefixed(name, { ...options, "no-such": "x" }));
    create(fields, reader);
    if (reader.warnings.length > 0) expect(reader.warnings).toEqual([expect.stringContaining(`'${name}.no-such'`)]);
    else expect(() => reader.refuseUnknown("it")).toThrow(`'${name}.no-such'`);
  });

  if (format.isOnlyForTopics) {
    test("refuses files", () => expect(() => format.encoder("file")).toThrow(UserError));
  } else {
    test("reads back its files, wherever the input is divided", async () => {
      const bytes = await write(rows);
      for (const stepBytes of [1, 7, bytes.length]) expect(await read(bytes, { stepBytes })).toEqual(rows);
      expect(await read(await write([]))).toEqual([]);
    });

    test("reads only the columns that are asked for, in their order, and even none", async () => {
      for (const wanted of [all.toReversed(), all.slice(-1), []]) {
        expect(await read(await write(rows), { wanted })).toEqual(rows.map((row) => wanted.map((at) => row[at])));
      }
    });

    test("gives a clear error or the earlier rows for a file that is cut short", async () => {
      const bytes = await write(rows);
      for (let length = 1; length < bytes.length; length += 3) {
        const found = await read(bytes.subarray(0, length)).catch((error) => error);
        // The last record of a text may look whole when it is not.
        if (Array.isArray(found)) expect(found.slice(0, -1)).toEqual(rows.slice(0, Math.max(0, found.length - 1)));
        else expect(found).toBeInstanceOf(format.kind === "row" ? DecodeError : UserError);
      }
    });
  }

  if (format.kind === "row") {
    test("reads back its messages, and their deletes if it is a changelog", () => {
      const weights = format.isChangelog ? [1, -1, 1] : undefined;
      const { batch: found, origins } = throughMessages(batch(rows, weights));
      expect([rowsOf(found), [...origins]]).toEqual([rows, [0, 1, 2]]);
      expect(found.weights ? [...found.weights] : undefined).toEqual(weights);
    });
  } else if (TABLE_FORMATS.has(name)) {
    test("has row groups that can be read one by one", async () => {
      const many = Array.from({ length: 140_000 }, (_, id) => ["", BigInt(id)]);
      const file = await format.open(memorySource("the input", await write(many)));
      let next = 0n;
      for (let group = 0; group < file.rowGroups; group++) {
        const scan = { kernel, ...SEMANTICS, fromRowGroup: group, toRowGroup: group + 1 };
        const pieces = await Array.fromAsync(file.read(fields.slice(1), scan));
        for (const [index, { batch, rowGroup, lastOfGroup }] of pieces.entries()) {
          expect([rowsOf(batch)[0], rowGroup, lastOfGroup]).toEqual([[next], group, index === pieces.length - 1]);
          next += BigInt(batch.length);
        }
      }
      expect(next).toBe(BigInt(many.length));
    });

    test("skips no row that satisfies a hint", async () => {
      for (const row of rows) {
        const hint = { kind: "call", name: "=", args: [columnRef(1, BIGINT), literal(row[1], BIGINT)], type: BOOLEAN };
        expect(await read(await write(rows), { hints: [hint] })).toContainEqual(row);
      }
    });

    test("tells a file that is still being written from a whole one", async () => {
      const bytes = await write(rows);
      for (const length of [1, 4, 5, bytes.length - 1, bytes.length]) {
        expect(await format.isUnfinished(memorySource("it", bytes.subarray(0, length)))).toBe(length < bytes.length);
      }
    });
  }

  if (definition.isPositional === false) {
    test("finds its columns by name, as it declares", async () => {
      const declared = fields.toReversed();
      const found =
        format.kind === "row"
          ? rowsOf(throughMessages(batch(rows), declared).batch)
          : await read(await write(rows), { declared });
      expect(found).toEqual(rows.map((row) => row.toReversed()));
    });
  }

  if (definition.inference) {
    test("infers the types of its own files, with options that it accepts", async () => {
      const text = Buffer.from(await write(rows));
      const file = { ...memorySource("it", text), text: async () => ({ name: "it", text, isWhole: true }) };
      const found = await inferFields(name, new OptionReader({}), [file]);
      expect(found.map(({ type }) => type)).toEqual(fields.map(({ type }) => type));
      const implied = inferredOptions(fields, { format: name });
      expect(Object.keys(implied).filter((option) => !mayBeInferred(option))).toEqual([]);
      const reader = new OptionReader(implied);
      create(fields, reader);
      reader.refuseUnknown(name);
      expect(reader.warnings).toEqual([]);
    });
  }

  for (const contentType of definition.upload?.mediaTypes ?? []) {
    test(`is uploaded as ${contentType}`, async () => {
      const batches = await Array.fromAsync(
        decodeUpload({ body: await write(rows), contentType, fields, ...SEMANTICS }, kernel),
      );
      expect(batches.flatMap(rowsOf)).toEqual(rows);
    });
  }
});
