/**
 * A result as one Arrow IPC stream, made as its rows arrive. Each part is encoded as a stream by itself:
 *
 *     schema | record batch | end marker
 *
 * and the parts' record batches are sent under the first part's schema.
 */
import type { Batch } from "../../core/batch/batch.ts";
import { UserError } from "../../core/errors.ts";

const PART_ROWS = 65_536;
/** A message starts with a marker and the length of its metadata. With a length of 0, that is the end marker. */
const PREFIX_BYTES = 8;
const LENGTH_OFFSET = 4;

export async function* arrowStream(
  encode: (part: readonly Batch[]) => Promise<Uint8Array>,
  batches: AsyncIterable<Batch>,
  flushesAtEmpty = false,
): AsyncGenerator<Uint8Array> {
  let first: Uint8Array | undefined;
  for await (const part of partsOf(batches, flushesAtEmpty)) {
    const bytes = await encode(part);
    const schema = schemaOf(bytes);
    if (first && Buffer.compare(schema, schemaOf(first)) !== 0) {
      throw new UserError(
        "A column needs another Arrow type than it did in the first rows: it holds a nanosecond timestamp outside " +
          "the years 1677 to 2262, a NULL key of a map, or text that is not UTF-8. CAST it, or ask for JSON lines.",
      );
    }
    yield bytes.subarray(first ? schema.length : 0, -PREFIX_BYTES);
    first ??= bytes;
  }
  yield first?.subarray(-PREFIX_BYTES) ?? (await encode([]));
}

async function* partsOf(batches: AsyncIterable<Batch>, flushesAtEmpty: boolean): AsyncGenerator<Batch[]> {
  const part: Batch[] = [];
  let rows = 0;
  for await (const batch of batches) {
    part.push(batch);
    rows += batch.length;
    if (rows < PART_ROWS && !(flushesAtEmpty && batch.length === 0)) continue;
    yield part.splice(0);
    rows = 0;
  }
  if (rows > 0) yield part;
}

function schemaOf(stream: Uint8Array): Uint8Array {
  return stream.subarray(
    0,
    PREFIX_BYTES + new DataView(stream.buffer, stream.byteOffset).getUint32(LENGTH_OFFSET, true),
  );
}
