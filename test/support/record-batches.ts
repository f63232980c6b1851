import { messagesOf } from "../../core/formats/rows/messages.ts";
import { BatchBuilder, encodeHeaders, NO_HEADERS } from "../../runtime/connectors/kafka/protocol/batch-builder.ts";
import { crc32c } from "../../runtime/connectors/kafka/protocol/hashes.ts";
import { Attribute, Field } from "../../runtime/connectors/kafka/protocol/record-batch.ts";
import { headersOf, scanRecords } from "../../runtime/connectors/kafka/protocol/record-scan.ts";
import { kernel } from "./sources.ts";

export const EVERYTHING = { fromOffset: 0, toOffset: Infinity, crc32c };

export function batchAt(offset, records, { codec = "none", producerId, isControl = false } = {}) {
  const builder = new BatchBuilder();
  const [keys, values] = ["key", "value"].map((part) => messagesOf(records.map((record) => record[part] ?? null)));
  for (const [row, { timeMs = 0, headers }] of records.entries()) {
    builder.add(keys, values, row, timeMs, headers ? encodeHeaders(headers) : NO_HEADERS);
  }
  const batch = builder.finish(kernel, codec, producerId && { producerId, producerEpoch: 0, sequence: 0 });
  batch.writeBigInt64BE(BigInt(offset), Field.BaseOffset);
  if (isControl) batch[Field.Attributes + 1] |= Attribute.Control;
  return batch;
}

export function recordsIn(batches, range = EVERYTHING) {
  const body = ({ bytes, starts, lengths }, row) =>
    lengths[row] < 0 ? null : new Uint8Array(bytes.subarray(starts[row], starts[row] + lengths[row]));
  return [...scanRecords(batches, range)].flatMap((records) =>
    Array.from(records.offsets, (offset, row) => ({
      offset,
      key: body(records.keys, row),
      value: body(records.values, row),
      timeMs: records.timestampsMs[row],
      headers: headersOf(records, row).map(([name, value]) => [name, value && new Uint8Array(value)]),
    })),
  );
}
