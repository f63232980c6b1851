/** The pages of a column chunk, and their way into the kernel. The field ids are those of `parquet.thrift`. */
import type { ColumnMetaData, CompressionCodec } from "hyparquet";
import { deserializeTCompactProtocol } from "hyparquet/src/thrift.js";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import type { RangeFetcher } from "../format/byte-source.ts";
import { decompressSized, loadCodecs, type SizedCodec } from "../format/codecs.ts";
import { startOf } from "./excerpt.ts";

const PageType = { Data: 0, Dictionary: 2, DataV2: 3 } as const;
const Encoding = { Plain: 0, PlainDictionary: 2, Rle: 3, BitPacked: 4, RleDictionary: 8 } as const;
/** No element of Snappy's stands for more bytes than this many times its own. */
const SNAPPY_MOST_GROWTH = 22;
/** It must fit one allocation. */
const MOST_CHUNK_BYTES = 2 ** 29;
/** The kernel reads a little past the end of what it decodes. */
const SLACK_BYTES = 128;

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

/** Bytes in the kernel. */
interface Span {
  readonly address: Address;
  readonly length: number;
}

export interface Page {
  readonly isDictionary: boolean;
  /** Of its values, NULLs included. */
  readonly count: number;
  readonly encoding: number;
  /** Set if they lie apart from the body, as in Parquet's second version. */
  readonly levels?: Span & { readonly repetitionBytes: number };
  readonly body: Span;
  readonly isCompressed: boolean;
  readonly plainBytes: number;
}

export interface DataPage extends Page {
  readonly firstRow: number;
}

/** What a column's schema says of its chunks. */
export interface ChunkForm {
  readonly stored: ColumnMetaData["type"];
  readonly isOptional: boolean;
  /** Set for a leaf of a nested column. */
  readonly levels?: { readonly mostRepetition: number; readonly mostDefinition: number };
}

/** A column chunk as the file has it, in the kernel's lasting memory. */
export class StoredChunk implements Disposable {
  readonly dictionary: Page | undefined;
  readonly pages: DataPage[] = [];

  /** Returns what loads it, with no wait. */
  static async fetch(
    fetch: RangeFetcher,
    metadata: ColumnMetaData,
  ): Promise<(kernel: Kernel, form: ChunkForm, rows: number) => StoredChunk> {
    const { codec } = metadata;
    const [start, length] = [startOf(metadata), Number(metadata.total_compressed_size)];
    declineUnless(
      (codec === "UNCOMPRESSED" || codec === "SNAPPY" || codec in LIBRARY_CODECS) && length <= MOST_CHUNK_BYTES,
    );
    if (codec === "LZ4_RAW") await loadCodecs();
    const copyTo = await fetch(start, start + length);
    return (kernel, form, rows) => {
      const span = { address: kernel.wasm.allocate(length + SLACK_BYTES) >>> 0, length };
      try {
        declineUnless(metadata.type === form.stored && copyTo(kernel.bytesAt(span.address, length)) === length);
        const count = form.levels?.mostRepetition ? Number(metadata.num_values) : rows;
        return new StoredChunk(kernel, codec, span.address, pagesIn(kernel, span, form), count);
      } catch (error) {
        kernel.wasm.release(span.address);
        throw error;
      }
    };
  }

  private constructor(
    private readonly kernel: Kernel,
    private readonly codec: CompressionCodec,
    private readonly address: Address,
    pages: readonly Page[],
    /** Of its rows, or of its entries if it is a leaf in a list. */
    readonly count: number,
  ) {
    let firstRow = 0;
    for (const page of pages) {
      if (page.isDictionary) this.dictionary = page;
      else {
        this.pages.push({ ...page, firstRow });
        firstRow += page.count;
      }
    }
    declineUnless(firstRow === count);
  }

  get largestPageRows(): number {
    return this.pages.reduce((most, { count }) => Math.max(most, count), 0);
  }

  get plainBytes(): number {
    return this.pages.reduce((sum, { plainBytes }) => sum + plainBytes, 0);
  }

  /** Returns where the page's `plainBytes` are, until the arena is reset. */
  plainBodyOf({ body, isCompressed, plainBytes }: Page): Address {
    const { kernel } = this;
    const codec = isCompressed ? this.codec : "UNCOMPRESSED";
    if (codec === "SNAPPY") {
      declineUnless(plainBytes <= SNAPPY_MOST_GROWTH * body.length);
      const address = kernel.wasm.decompressSnappy(body.address, body.length, plainBytes);
      declineUnless(address !== 0);
      return address;
    }
    const known = LIBRARY_CODECS[codec];
    const plain =
      known && decliningFaults(() => decompressSized(known, kernel.bytesAt(body.address, body.length), plainBytes));
    declineUnless((plain ?? body).length === plainBytes);
    return plain ? kernel.put(plain) : body.address;
  }

  [Symbol.dispose](): void {
    this.kernel.wasm.release(this.address);
  }
}

export function needsDictionary({ encoding }: Page): boolean {
  return encoding === Encoding.PlainDictionary || encoding === Encoding.RleDictionary;
}

function pagesIn(kernel: Kernel, { address, length }: Span, { isOptional, levels }: ChunkForm): Page[] {
  const reader = { view: new DataView(kernel.wasm.memory.buffer, address, length), offset: 0 };
  const pages: Page[] = [];
  while (reader.offset < length) {
    const header = decliningFaults(() => deserializeTCompactProtocol(reader));
    const { field_1: type, field_2: plainBytes, field_3: storedBytes } = header;
    const { field_1: count, ...fields } =
      (type === PageType.Data ? header.field_5 : type === PageType.DataV2 ? header.field_8 : header.field_7) ?? {};
    declineUnless([plainBytes, storedBytes, count].every(isSize) && reader.offset + storedBytes <= length);
    const body = { address: address + reader.offset, length: storedBytes };
    reader.offset += storedBytes;
    const page = { isDictionary: false, count, encoding: fields.field_2, body, isCompressed: true, plainBytes };
    if (type === PageType.Data) {
      const { field_3: ofDefinitions, field_4: ofRepetitions } = fields;
      declineUnless(isSize(page.encoding) && (!isOptional || ofDefinitions === Encoding.Rle));
      declineUnless(!levels?.mostRepetition || ofRepetitions === Encoding.Rle);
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
        levels: { address: body.address + repetitionBytes, length: levelBytes, repetitionBytes },
        body: { address: body.address + bodyStart, length: storedBytes - bodyStart },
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
