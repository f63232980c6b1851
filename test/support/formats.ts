import { formatNamed } from "../../core/formats/registry.ts";
import { messageDecoder, messagesOf } from "../../core/formats/rows/messages.ts";
import { OptionReader } from "../../core/option-reader.ts";
import { readText, START } from "../../runtime/connectors/reading/text-pieces.ts";
import { copyInto } from "../../runtime/connectors/stores/object-store.ts";
import { newKernel } from "../../runtime/system/wasm-modules.ts";
import { fieldsOf, linesOf, kernel as sharedKernel } from "./sources.ts";

/** Options come without the format's prefix. */
export function formatWith(name: string, fields, options = {}) {
  const reader = new OptionReader(Object.fromEntries(Object.entries(options).map(([k, v]) => [`${name}.${k}`, v])));
  const format = formatNamed(name, reader, fields);
  reader.refuseUnknown(name);
  return format;
}

/** The input arrives at most `stepBytes` at a time. */
export async function decodeWith(name: string, columns: string, input, settings = {}) {
  const {
    options = {},
    read,
    members,
    key = [],
    timeZone = "UTC",
    lossyValues = "error",
    stepBytes = Infinity,
    kernel = sharedKernel,
  } = settings;
  const fields = fieldsOf(columns);
  const format = formatWith(name, fields, options);
  const bytes = Buffer.from(input);
  const fetch = async (start, end) => (target) =>
    copyInto(target, bytes.subarray(start, Math.min(end, Math.max(8, start + stepBytes))));
  const pieces = await Array.fromAsync(
    readText({
      source: { name: "input", size: bytes.length, fetch },
      charset: format.charset,
      decode: format.decoder({ columns: read ?? fields.map((_, index) => index), members, key, timeZone, lossyValues }),
      kernel,
      cursor: START,
      ending: "final",
      isFinished: async () => true,
    }),
  );
  const batches = pieces.map(({ batch }) => batch);
  return { batches, lines: linesOf(batches), skippedRows: pieces.reduce((sum, piece) => sum + piece.skippedRows, 0) };
}

export const decodeLines = async (...args: Parameters<typeof decodeWith>) => (await decodeWith(...args)).lines;

/** A message is text, bytes or null. */
export function decodeMessages(
  name: string,
  columns: string,
  messages,
  { options = {}, read, key = [], schemas, metadata, kernel = sharedKernel } = {},
) {
  const fields = fieldsOf(columns);
  const target = { columns: read ?? [...fields.keys()], key, timeZone: "UTC", schemas, metadata };
  const bodies = messagesOf(messages.map((message) => (message === null ? null : Buffer.from(message))));
  const rows = messageDecoder(formatWith(name, fields, options), target)(bodies, kernel);
  return { ...rows, lines: linesOf([rows.batch]) };
}

/** As the filesystem connector would write it. */
export function fileOf(format, batch, kernel = sharedKernel) {
  const { values, offsets } = format.encoder("file")(batch, kernel);
  const { bytes } = format.fileBlocks?.({ bytes: values, offsets }) ?? { bytes: values };
  return Buffer.concat([format.fileHeader?.(kernel) ?? Buffer.of(), bytes]);
}

/** It leaves every record to the TypeScript decoders, which define the formats. */
export const decliningKernel = newKernel();
decliningKernel.wasm = {
  ...decliningKernel.wasm,
  decodeJson: (_root, at) => at,
  decodeCsv: (_root, _dialect, at) => at,
  decodeRaw: () => false,
  decodeAvro: (_root, _program, at) => at,
  decodeAvroMessage: () => false,
  decodeDebeziumAvro: () => false,
  encodeAvro: (_program, _columns, _weights, row) => row,
  decodeProtobuf: () => false,
  decodeDebeziumProtobuf: () => false,
  encodeProtobuf: (_program, _columns, _weights, row) => row,
  decodeChanges: (_root, _envelope, at) => at,
};
