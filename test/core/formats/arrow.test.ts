import { expect, test } from "bun:test";
import * as arrow from "apache-arrow";
import { batchOf, rowsOf } from "../../../core/batch/values.ts";
import { decodeArrowStream, encodeArrowStream } from "../../../core/formats/arrow/arrow.ts";
import * as t from "../../../core/types/sql-type.ts";
import { newKernel } from "../../../runtime/system/wasm-modules.ts";
import { SAMPLES } from "./arrow-samples.ts";

const context = { kernel: newKernel(), timeZone: "UTC", name: "the upload" };
const decode = (bytes, type) => [...decodeArrowStream(bytes, [{ name: "c", type }], context)].flatMap(rowsOf).flat();
const streamOf = (values, type) => arrow.tableToIPC(new arrow.Table({ c: arrow.vectorFromArray(values, type) }));

test.each(SAMPLES.map((sample) => [t.typeName(sample.type), sample]))("a stream keeps %s", (_, { type, values }) => {
  const batches = [values, [null]].map((list) =>
    batchOf(
      [type],
      list.map((value) => [value]),
    ),
  );
  expect(decode(encodeArrowStream([{ name: "c", type }], batches), type)).toEqual([...values, null]);
  expect(decode(encodeArrowStream([{ name: "c", type }], []), type)).toEqual([]);
});

test.each([new arrow.LargeUtf8(), new arrow.Utf8View(), new arrow.Dictionary(new arrow.Utf8(), new arrow.Uint8())])(
  "strings are read from %s",
  (type) => {
    const values = ["a", null, "longer than twelve bytes", "", "a"];
    expect(decode(streamOf(values, type), t.STRING)).toEqual(values);
  },
);

test("a column may appear twice", () => {
  const { length, columns } = batchOf([t.BIGINT], [[1n], [2n]]);
  const fields = ["b", "c"].map((name) => ({ name, type: t.BIGINT }));
  const bytes = encodeArrowStream(fields, [{ length, columns: [columns[0], columns[0]], weights: null }]);
  expect(decode(bytes, t.BIGINT)).toEqual([1n, 2n]);
});

test("a stream that is cut short, or is none, is refused", () => {
  const bytes = streamOf(["abc", "def"], new arrow.Utf8());
  for (const bad of [bytes.subarray(0, bytes.length - 12), Buffer.from("a,b\n1,2\n"), new Uint8Array(0)]) {
    expect(() => decode(bad, t.STRING)).toThrow("Cannot read the upload as an Arrow stream");
  }
});

test("offsets that leave their buffer are refused", () => {
  const column = batchOf([t.STRING], [["abc"], ["def"]]).columns[0];
  const batch = { length: 2, weights: null, columns: [{ ...column, offsets: Int32Array.of(0, 900, 6) }] };
  const bytes = encodeArrowStream([{ name: "c", type: t.STRING }], [batch]);
  expect(() => decode(bytes, t.STRING)).toThrow("an offset points outside its array");
});

test("streams that follow one another are all read, and so is a file", () => {
  const streams = Buffer.concat([streamOf([1], new arrow.Int32()), streamOf([2], new arrow.Int8())]);
  expect(decode(streams, t.INT)).toEqual([1, 2]);
  expect(decode(arrow.tableToIPC(arrow.tableFromArrays({ c: Int32Array.of(3) }), "file"), t.INT)).toEqual([3]);
});
