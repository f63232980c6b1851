/**
 * Confluent's serializers may put a message's prefix, which names its schema, in a header of the record. It is put back
 * in front of the message here, so that the formats know only one form. As in their deserializers, the header decides.
 */
import { schemaIdReader } from "../../../../core/formats/format/schema-registry.ts";
import { GAP_BYTES, type Messages } from "../../../../core/formats/rows/messages.ts";
import { headerValues, type Records } from "../protocol/record-scan.ts";
import type { Part } from "./record-layout.ts";

export function schemaHeaderOf(role: Part["role"]): string {
  return `__${role}_schema_id`;
}

/** The records' keys or values, each with the prefix that it has or that its header holds. */
export function prefixedMessages(records: Records, role: Part["role"]): Messages {
  const messages = role === "key" ? records.keys : records.values;
  const headers = headerValues(records, Buffer.from(schemaHeaderOf(role)));
  if (!headers) return messages;
  const { bytes } = messages;
  const schemaIdOf = schemaIdReader();
  const [starts, lengths] = [new Int32Array(messages.starts.length), messages.lengths.slice()];
  let size = 0;
  for (let record = 0; record < starts.length; record++) {
    const prefixBytes = headers.lengths[record];
    if (lengths[record] >= 0 && prefixBytes >= 0) {
      // A header that names no schema is left alone to fail, as the message's first bytes could pass for the rest of an id.
      const isSound = schemaIdOf(bytes, headers.starts[record], prefixBytes) !== undefined;
      lengths[record] = prefixBytes + (isSound ? lengths[record] : 0);
    }
    starts[record] = size;
    size += Math.max(0, lengths[record]) + GAP_BYTES;
  }
  const joined = Buffer.alloc(size);
  for (let record = 0; record < starts.length; record++) {
    if (lengths[record] < 0) continue;
    const [prefixBytes, from] = [Math.max(0, headers.lengths[record]), messages.starts[record]];
    for (let at = 0; at < prefixBytes; at++) joined[starts[record] + at] = bytes[headers.starts[record] + at];
    bytes.copy(joined, starts[record] + prefixBytes, from, from + lengths[record] - prefixBytes);
  }
  return { bytes: joined, starts, lengths };
}
