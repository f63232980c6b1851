/** The pages of a column chunk, and their way into the kernel. The field ids are those of `parquet.thrift`. */
import type { CompressionCodec } from "hyparquet";
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { decompressSized, type SizedCodec } from "../format/codecs.ts";

const PageType = { Data: 0, Dictionary: 2, DataV2: 3 } as const;
const Encoding = { Plain: 0, PlainDictionary: 2, Rle: 3, BitPacked: 4 } as const;
/** No element of Snappy's stands for more bytes than this many times its own. */
const SNAPPY_MOST_GROWTH = 22;

const LIBRARY_CODECS: Partial<Record<CompressionCodec, SizedCodec>> = {
  GZIP: "gzip",
  ZSTD: "zstd",
  BROTLI: "brotli",
  LZ4_RAW: "lz4-block",
};

/** The kernel has met what it does not read. parquet-wasm then reads the row group, or says what is wrong with it. */
export class Declined extends Error {}

export function declineUnless(condition: unknown): asserts condition {
  if (!condition) throw new Declined();
}

export interface Page {
  readonly isDictionary: boolean;
  /** Of its values, NULLs included. */
  readonly count: number;
  readonly encoding: number;
  /** Set if they lie apart from the body, as in Parquet's second version. */
  readonly levels?: Uint8Array;
  readonly body: Uint8Array;
  readonly isCompressed: boolean;
  readonly plainBytes: number;
}

export function isKnownCodec(codec: CompressionCodec): boolean {
  return codec === "UNCOMPRESSED" || codec === "SNAPPY" || codec in LIBRARY_CODECS;
}

export function pagesOf(chunk: Uint8Array, isOptional: boolean): Page[] {
  const reader = { view: new DataView(chunk.buffer, chunk.byteOffset, chunk.byteLength), offset: 0 };
  const pages: Page[] = [];
  while (reader.offset < chunk.length) {
    const header = decliningFaults(() => deserializeTCompactProtocol(reader));
    const { field_1: type, field_2: plainBytes, field_3: storedBytes } = header;
    const { field_1: count, ...fields } =
      (type === PageType.Data ? header.field_5 : type === PageType.DataV2 ? header.field_8 : header.field_7) ?? {};
    declineUnless([plainBytes, storedBytes, count].every(isSize) && reader.offset + storedBytes <= chunk.length);
    const body = chunk.subarray(reader.offset, reader.offset + storedBytes);
    reader.offset += storedBytes;
    const page = { isDictionary: false, count, encoding: fields.field_2, body, isCompressed: true, plainBytes };
    if (type === PageType.Data) {
      const { field_3: ofDefinitions, field_4: ofRepetitions } = fields;
      declineUnless(isSize(page.encoding) && (!isOptional || ofDefinitions === Encoding.Rle));
      declineUnless([ofDefinitions, ofRepetitions].every((one) => one === Encoding.Rle || one === Encoding.BitPacked));
      pages.push(page);
    } else if (type === PageType.DataV2) {
      const { field_4: encoding, field_5: levelBytes, field_6: repetitionBytes, field_7: isCompressed } = fields;
      declineUnless([encoding, levelBytes, repetitionBytes].every(isSize));
      const bodyStart = repetitionBytes + levelBytes;
      declineUnless(bodyStart <= Math.min(storedBytes, plainBytes));
      pages.push({
        ...page,
        encoding,
        levels: body.subarray(repetitionBytes, bodyStart),
        body: body.subarray(bodyStart),
        isCompressed: isCompressed !== false && bodyStart < storedBytes,
        plainBytes: plainBytes - bodyStart,
      });
    } else {
      declineUnless(type === PageType.Dictionary && pages.length === 0);
      declineUnless(page.encoding === Encoding.Plain || page.encoding === Encoding.PlainDictionary);
      pages.push({ ...page, isDictionary: true });
    }
  }
  return pages;
}

/** Returns where its `plainBytes` are in the arena. */
export function putBody(kernel: Kernel, { body, isCompressed, plainBytes }: Page, codec: CompressionCodec): Address {
  if (isCompressed && codec === "SNAPPY") {
    declineUnless(plainBytes <= SNAPPY_MOST_GROWTH * body.length);
    const address = kernel.wasm.decompressSnappy(kernel.put(body), body.length, plainBytes);
    declineUnless(address !== 0);
    return address;
  }
  const known = isCompressed ? LIBRARY_CODECS[codec] : undefined;
  const plain = known ? decliningFaults(() => decompressSized(known, body, plainBytes)) : body;
  declineUnless(plain.length === plainBytes);
  return kernel.put(plain);
}

function isSize(value: unknown): boolean {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value < 2 ** 31;
}

function decliningFaults<T>(work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new Declined(undefined, { cause });
  }
}
