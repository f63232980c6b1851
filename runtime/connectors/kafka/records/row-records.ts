/** From rows to what their records hold: keys and values in their formats, and the metadata that is written. */
import { type Batch, type Column, pickColumns } from "../../../../core/batch/batch.ts";
import { millisecondsOf } from "../../../../core/batch/times.ts";
import { cellReader, constantColumn } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { Evaluator } from "../../../../core/expression/evaluator.ts";
import type { RegisteredSchema } from "../../../../core/formats/format/schema-registry.ts";
import { castTo } from "../../../../core/functions/calls/call.ts";
import { gatherBatch, gatherColumns } from "../../../../core/kernel/gather.ts";
import { columnRef } from "../../../../core/types/expression.ts";
import { BYTES } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SinkRequest } from "../../connector/sink.ts";
import { type Bodies, bodiesOf, encodeHeaders, NO_HEADERS } from "../protocol/batch-builder.ts";
import type { Header } from "../protocol/record-batch.ts";
import { WRITABLE_METADATA } from "./metadata.ts";
import { OPERATION_HEADER, Operation, type Part, type RecordLayout } from "./record-layout.ts";
import { schemaHeaderOf } from "./schema-headers.ts";

export interface RecordParts {
  readonly keys: Bodies;
  readonly values: Bodies;
  /** What is hashed to choose a partition: the key, or else in a changelog the row, so that a delete follows its insert. */
  readonly routes: Bodies;
  /** NaN where the row has none. */
  readonly timesMs: Float64Array | undefined;
  readonly topicAt: ((row: number) => Value) | undefined;
  headersAt(row: number): Uint8Array;
}

/** What is written with, by the formats that have a registry. */
export type PartSchemas = Partial<Record<Part["role"], RegisteredSchema>>;

const DELETE_HEADER: Header = [OPERATION_HEADER, Uint8Array.of(Operation.Delete)];

/** For batches whose weights are 1 or -1. */
export function recordEncoder(
  layout: RecordLayout,
  schemas: PartSchemas,
  { columns, kernel }: SinkRequest,
  { clock, timeZone, lossyValues }: ConnectorContext,
): (batch: Batch) => RecordParts {
  const partEncoder = ({ role, format, columns: names }: Part): ((batch: Batch) => Column) => {
    const encode = format.encoder("message", schemas[role]);
    const indices = names.map((name) => columns.findIndex((column) => column.name === name));
    return (batch) => encode(pickColumns(batch, indices), kernel);
  };
  const metadataReader = (key: keyof typeof WRITABLE_METADATA): ((batch: Batch) => Column) | undefined => {
    const index = columns.findIndex(({ metadata }) => metadata === key);
    if (index < 0) return undefined;
    const cast = castTo(columnRef(index, columns[index].type), WRITABLE_METADATA[key]);
    const evaluator = new Evaluator([cast], kernel, {
      timeZone,
      lossyValues,
      nowMs: () => clock.nowMs(),
      random: Math.random,
    });
    return (batch) => evaluator.evaluate(batch)[0];
  };
  const [encodeKey, encodeValue] = [layout.key && partEncoder(layout.key), partEncoder(layout.value)];
  const [times, topics] = [metadataReader("timestamp"), metadataReader("topic")];
  const headerLists = [metadataReader("headers"), metadataReader("header-list")].filter(
    (reader) => reader !== undefined,
  );
  // Such a header, copied from another topic, would overrule the prefix that the message is written with.
  const stale = [layout.key, layout.value].flatMap((part) => (part?.format.registry ? schemaHeaderOf(part.role) : []));

  /** The other columns of a delete may hold anything, so they are not encoded. */
  const withTombstones = (batch: Batch, weights: Int32Array): Column => {
    const inserts = weights.map((_, row) => row).filter((row) => weights[row] > 0);
    const places = new Int32Array(batch.length).fill(-1);
    for (let index = 0; index < inserts.length; index++) places[inserts[index]] = index;
    if (inserts.length === 0) return constantColumn(BYTES, null, batch.length);
    return gatherColumns(kernel, [encodeValue(gatherBatch(kernel, batch, inserts))], places)[0];
  };

  return (batch) => {
    const deletes = batch.weights?.includes(-1) ? batch.weights : undefined;
    const marked = layout.deletesBy === "header" ? deletes : undefined;
    const readers = headerLists.map((read) => cellReader(read(batch)));
    const keys = bodiesOf(encodeKey?.(batch) ?? constantColumn(BYTES, null, batch.length));
    const hasTombstones = deletes && layout.deletesBy === "tombstone";
    const values = bodiesOf(hasTombstones ? withTombstones(batch, deletes) : encodeValue(batch));
    const asInserts = (): Bodies => (deletes ? bodiesOf(encodeValue({ ...batch, weights: null })) : values);
    return {
      keys,
      values,
      routes: encodeKey || layout.changes === "append" ? keys : asInserts(),
      timesMs: times && millisecondsOf(times(batch)),
      topicAt: topics && cellReader(topics(batch)),
      headersAt(row) {
        const isMarked = marked !== undefined && marked[row] < 0;
        if (readers.length === 0 && !isMarked) return NO_HEADERS;
        const headers = readers.flatMap((read) => (read(row) ?? []) as readonly Header[]);
        if (headers.some((header) => typeof header?.[0] !== "string"))
          throw new UserError("The name of a header cannot be NULL.");
        const kept = headers.filter(([name]) => !stale.includes(name));
        return encodeHeaders(isMarked ? [...kept, DELETE_HEADER] : kept);
      },
    };
  };
}
