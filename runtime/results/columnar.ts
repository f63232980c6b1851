/** A result as one Arrow IPC stream or one Parquet file. Each part of its rows is encoded by itself as it arrives, and the parts are joined. */
import { type Batch, byteSize } from "../../core/batch/batch.ts";
import { UserError } from "../../core/errors.ts";
import { JoinedParquet } from "../../core/formats/parquet/joined.ts";

const PART_ROWS = 65_536;
const PART_BYTES = 32 << 20;
/** A message starts with a marker and the length of its metadata. With a length of 0, that is the end marker. */
const PREFIX_BYTES = 8;
const LENGTH_OFFSET = 4;

type EncodePart = (part: readonly Batch[]) => Promise<Uint8Array>;

/** Each part is `schema | record batch | end marker`, and their record batches are sent under the first one's schema. */
export async function* arrowStream(
  encode: EncodePart,
  batches: AsyncIterable<Batch>,
  flushesAtEmpty = false,
): AsyncGenerator<Uint8Array> {
  let first: Uint8Array | undefined;
  for await (const part of partsOf(batches, flushesAtEmpty)) {
    const bytes = await encode(part);
    const schema = schemaOf(bytes);
    if (first && Buffer.compare(schema, schemaOf(first)) !== 0) throw retypedError("Arrow");
    yield bytes.subarray(first ? schema.length : 0, -PREFIX_BYTES);
    first ??= bytes;
  }
  yield first?.subarray(-PREFIX_BYTES) ?? (await encode([]));
}

/** Each part becomes a row group. */
export async function* parquetFile(encode: EncodePart, batches: AsyncIterable<Batch>): AsyncGenerator<Uint8Array> {
  const file = new JoinedParquet();
  const add = async (part: readonly Batch[]): Promise<Uint8Array> => {
    const bytes = file.add(await encode(part));
    if (!bytes) throw retypedError("Parquet");
    return bytes;
  };
  for await (const part of partsOf(batches, false)) yield await add(part);
  if (file.isEmpty) yield await add([]);
  yield file.end();
}

function retypedError(format: string): UserError {
  return new UserError(
    `A column needs another ${format} type than it did in the first rows: it holds a nanosecond timestamp outside ` +
      "the years 1677 to 2262, a NULL key of a map, or text that is not UTF-8. CAST it, or ask for JSON lines.",
  );
}

async function* partsOf(batches: AsyncIterable<Batch>, flushesAtEmpty: boolean): AsyncGenerator<Batch[]> {
  const part: Batch[] = [];
  let [rows, bytes] = [0, 0];
  for await (const batch of batches) {
    part.push(batch);
    rows += batch.length;
    bytes += byteSize(batch);
    if (rows < PART_ROWS && bytes < PART_BYTES && !(flushesAtEmpty && batch.length === 0)) continue;
    yield part.splice(0);
    [rows, bytes] = [0, 0];
  }
  if (rows > 0) yield part;
}

function schemaOf(stream: Uint8Array): Uint8Array {
  return stream.subarray(
    0,
    PREFIX_BYTES + new DataView(stream.buffer, stream.byteOffset).getUint32(LENGTH_OFFSET, true),
  );
}
