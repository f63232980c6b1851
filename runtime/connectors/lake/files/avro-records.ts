/**
 * Small Avro files as plain objects, for the manifests of both formats. A long is a bigint, although a number can be
 * written as one. Bytes are a Uint8Array, a map is a Map, and a union is its value. Logical types mean nothing here.
 */
import { ByteWriter } from "../../../../core/batch/value-codec.ts";
import { messageOf, UserError } from "../../../../core/errors.ts";
import {
  CODECS,
  containerBlocks,
  containerHeader,
  type Header,
  MARKER_BYTES,
  readHeader,
} from "../../../../core/formats/avro/container.ts";
import { AvroCursor } from "../../../../core/formats/avro/cursor.ts";
import { type AvroType, parseAvroSchema } from "../../../../core/formats/avro/schema.ts";
import { writeBytes, writeLong, writeSized } from "../../../../core/formats/avro/writer.ts";
import { loadCodecs } from "../../../../core/formats/format/codecs.ts";
import { Lru } from "../../../system/lru.ts";

export interface AvroFile<Item> {
  /** The header's, with the schema under `avro.schema`. */
  readonly metadata: ReadonlyMap<string, string>;
  readonly records: Item[];
}

export interface AvroOptions {
  readonly metadata?: Readonly<Record<string, string>>;
  readonly codec?: "null" | "deflate" | "zstandard";
}

const schemas = new Lru<string, AvroType>(32);

function parsed(schema: string): AvroType {
  return schemas.get(schema) ?? schemas.set(schema, parseAvroSchema([schema]));
}

/** The caller vouches for the records' type. `path` names the file in an error. */
export async function decodeRecords<Item>(bytes: Uint8Array, path: string): Promise<AvroFile<Item>> {
  try {
    const cursor = new AvroCursor(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    const { context, metadata } = readHeader(cursor);
    const { schema, codec }: Header = JSON.parse(context);
    if (["snappy", "bzip2", "xz"].includes(codec)) await loadCodecs();
    const [type, records] = [parsed(schema), [] as Item[]];
    while (cursor.at < bytes.length) {
      const count = Number(cursor.long());
      const block = new AvroCursor(CODECS[codec].unpack(cursor.sized()));
      cursor.take(MARKER_BYTES);
      block.repeat(count, () => records.push(read(block, type) as Item));
    }
    return { metadata, records };
  } catch (error) {
    throw new UserError(`Cannot read the file '${path}': ${messageOf(error)}`, undefined, { cause: error });
  }
}

/** The schema is JSON, and goes into the file as it is. A field that a record lacks is null. */
export function encodeRecords(schema: string, records: readonly object[], options: AvroOptions = {}): Uint8Array {
  const { metadata, codec = "deflate" } = options;
  const [type, output, offsets] = [parsed(schema), new ByteWriter(0), new Int32Array(records.length + 1)];
  for (const [index, record] of records.entries()) {
    write(output, type, record);
    offsets[index + 1] = output.length;
  }
  const blocks = containerBlocks({ bytes: output.finish(), offsets }, codec);
  return Buffer.concat([containerHeader(schema, codec, metadata), blocks.bytes]);
}

function read(cursor: AvroCursor, type: AvroType): unknown {
  switch (type.kind) {
    case "null":
      return null;
    case "boolean":
      return cursor.bytes[cursor.take(1)] !== 0;
    case "int":
      return Number(cursor.long());
    case "long":
      return BigInt(cursor.long());
    case "float":
      return cursor.bytes.readFloatLE(cursor.take(4));
    case "double":
      return cursor.bytes.readDoubleLE(cursor.take(8));
    case "string":
      return cursor.sized().toString();
    case "bytes":
      return cursor.sized();
    case "fixed":
      return cursor.sized(type.size);
    case "enum":
      return cursor.choose(type.symbols);
    case "array":
      return cursor.items(() => read(cursor, type.item));
    case "map":
      return new Map(cursor.items(() => [cursor.sized().toString(), read(cursor, type.item)] as const));
    case "union":
      return read(cursor, cursor.choose(type.branches));
    case "record": {
      const record: Record<string, unknown> = {};
      for (const field of type.fields) record[field.name] = read(cursor, field.type);
      return record;
    }
  }
}

function write(output: ByteWriter, type: AvroType, value: unknown): void {
  const writeItems = <Item>(items: readonly Item[], writeItem: (item: Item) => void): void => {
    if (items.length > 0) writeLong(output, items.length);
    items.forEach(writeItem);
    writeLong(output, 0);
  };
  const isNull = value === null || value === undefined;
  if (isNull && type.kind !== "null" && type.kind !== "union") throw new Error(`An Avro ${type.kind} is missing`);
  switch (type.kind) {
    case "null":
      break;
    case "boolean":
      writeBytes(output, Uint8Array.of(Number(value)));
      break;
    case "int":
    case "long":
      writeLong(output, value as number | bigint);
      break;
    case "float":
    case "double":
      writeBytes(
        output,
        new Uint8Array((type.kind === "float" ? Float32Array : Float64Array).of(Number(value)).buffer),
      );
      break;
    case "string":
    case "bytes":
      writeSized(output, typeof value === "string" ? Buffer.from(value) : (value as Uint8Array));
      break;
    case "fixed":
      writeBytes(output, value as Uint8Array);
      break;
    case "enum":
      writeLong(output, type.symbols.indexOf(value as string));
      break;
    case "array":
      writeItems(value as unknown[], (item) => write(output, type.item, item));
      break;
    case "map":
      writeItems([...(value as Map<string, unknown>)], ([key, item]) => {
        writeSized(output, Buffer.from(key));
        write(output, type.item, item);
      });
      break;
    case "union": {
      const branch = type.branches.findIndex(({ kind }) => (kind === "null") === isNull);
      writeLong(output, branch);
      write(output, type.branches[branch], value);
      break;
    }
    case "record":
      for (const field of type.fields) write(output, field.type, (value as Record<string, unknown>)[field.name]);
  }
}
