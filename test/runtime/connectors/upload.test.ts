import { expect, test } from "bun:test";
import { batchOf } from "../../../core/batch/values.ts";
import { encodeArrowStream } from "../../../core/formats/arrow/arrow.ts";
import { encodeParquet } from "../../../core/formats/parquet/writer.ts";
import { decodeUpload } from "../../../runtime/connectors/reading/upload.ts";
import { fieldsOf, kernel, linesOf } from "../../support/sources.ts";

const fields = fieldsOf("id INT NOT NULL, name STRING");
const batch = batchOf(
  fields.map(({ type }) => type),
  [[1, "é"]],
);
const upload = async (contentType, body) =>
  linesOf(
    await Array.fromAsync(decodeUpload({ body: Buffer.from(body), contentType, fields, timeZone: "UTC" }, kernel)),
  );

test.each([
  ["application/x-ndjson", '{"id":1,"name":"é"}'],
  ["Application/JSON; charset=utf-8", JSON.stringify([{ id: 1, name: "é" }], null, 2)],
  ["text/csv; header=present", "name,id\r\né,1"],
  ['text/csv; charset=windows-1252; field-delimiter=";"', Buffer.from("1;é", "latin1")],
  ["application/vnd.apache.arrow.stream", encodeArrowStream(fields, [batch])],
  ["application/vnd.apache.parquet", await encodeParquet(fields, [batch], { rowGroupRows: 10 })],
])("%s", async (contentType, body) => expect(await upload(contentType, body)).toEqual(["1|é"]));

test.each([
  ["application/json", '[\n {"id":1},\n {"id":"x"}\n]', "the upload, line 3, column 8"],
  ["text/csv; ignore-parse-errors=true", "", "all its rows or none"],
  ["text/xml", "", "the content type 'text/xml'"],
])("%s with %p is refused", (contentType, body, message) => expect(upload(contentType, body)).rejects.toThrow(message));
