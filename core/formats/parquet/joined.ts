/**
 * Joins Parquet files of one schema into a single file, without decoding them, so that it can be sent while it is made.
 * Each file's pages follow the last one's, and one footer at the end lists the row groups of them all.
 *
 * The field ids here are those of `parquet.thrift`.
 */
import { parquetMetadata } from "hyparquet";
import { fileColumnsOf } from "./excerpt.ts";
import { framed, MAGIC, schemaStructs } from "./footer.ts";
import { decodeThrift, type ThriftStruct } from "./thrift.ts";

/** The footer's length, and the magic number. */
const TRAILER_BYTES = 8;

export class JoinedParquet {
  /** The first file's, but for its rows. */
  #footer: ThriftStruct | undefined;
  readonly #groups: ThriftStruct[] = [];
  #size = 0;

  get isEmpty(): boolean {
    return this.#footer === undefined;
  }

  /** Returns the bytes that come next, or undefined if the file has another schema than the first. */
  add(file: Uint8Array): Uint8Array | undefined {
    const end = file.length - TRAILER_BYTES;
    const footerStart = end - new DataView(file.buffer, file.byteOffset).getUint32(end, true);
    // A copy, as the statistics that are kept would otherwise hold the whole file in memory.
    const tail = Uint8Array.from(file.subarray(footerStart));
    const footer = decodeThrift(tail);
    const columns = fileColumnsOf(parquetMetadata(tail.buffer));
    const schema = schemaStructs(
      columns.length,
      columns.flatMap(({ elements }) => elements),
    );
    const start = this.isEmpty ? 0 : MAGIC.length;
    this.#footer ??= { ...footer, 2: schema };
    if (!Bun.deepEquals(schema, this.#footer[2])) return undefined;
    const shift = BigInt(this.#size - start);
    for (const group of footer[4] as ThriftStruct[]) {
      const chunks = (group[1] as ThriftStruct[]).map((chunk) => shifted(chunk[3] as ThriftStruct, shift));
      this.#groups.push({ 1: chunks, 2: group[2], 3: group[3] });
    }
    this.#size += footerStart - start;
    return file.subarray(start, footerStart);
  }

  /** The last bytes, after one file or more. */
  end(): Uint8Array {
    const rows = this.#groups.reduce((sum, group) => sum + (group[3] as bigint), 0n);
    return Buffer.concat(framed([], { ...this.#footer, 3: rows, 4: this.#groups }).slice(1));
  }
}

/** A chunk whose pages lie further on. Its indexes are left out, as they hold the old places. */
function shifted(chunk: ThriftStruct, bytes: bigint): ThriftStruct {
  const [data, dictionary] = [chunk[9] as bigint, chunk[11] as bigint | undefined];
  const { 1: type, 2: encodings, 3: path, 4: codec, 5: values, 6: rawSize, 7: size, 12: statistics } = chunk;
  const kept = { 1: type, 2: encodings, 3: path, 4: codec, 5: values, 6: rawSize, 7: size, 12: statistics };
  return { 2: 0n, 3: { ...kept, 9: data + bytes, 11: dictionary && dictionary + bytes } };
}
