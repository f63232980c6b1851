/** From records to rows: the key and the value are decoded apart, and joined with the metadata. */

import type { Column } from "../../../../core/batch/batch.ts";
import { concatColumns } from "../../../../core/batch/reshape.ts";
import { DecodeError, type Fault } from "../../../../core/formats/format/decoder.ts";
import { type MessageRows, type Messages, messageDecoder } from "../../../../core/formats/rows/messages.ts";
import { gatherColumns } from "../../../../core/kernel/gather.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { RelationColumn } from "../../../../core/plan/nodes/relation.ts";
import { physicalKey } from "../../../../core/plan/table-schema.ts";
import { semanticsOf } from "../../../../core/types/semantics.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SkippedRecord, SourceRequest } from "../../connector/source.ts";
import { skippedRecord } from "../../reading/bad-records.ts";
import type { Piece } from "../../reading/decoding-ahead.ts";
import { RegistryClient, WriterSchemas } from "../../web/schema-registry.ts";
import { partitionName, type TopicPartition } from "../protocol/protocol.ts";
import { headersOf, type Records } from "../protocol/record-scan.ts";
import { READABLE_METADATA, VALUE_PREFIX } from "./metadata.ts";
import { OPERATION_HEADER, Operation, type Part, type RecordLayout } from "./record-layout.ts";
import { prefixedMessages } from "./schema-headers.ts";

type RowsRequest = Pick<SourceRequest, "table" | "read" | "kernel" | "hasSkipped">;

const NO_KEY = "it has no key, which the table needs.";

/** The rows of some records, and where their partition stands after them. */
export interface RecordPiece extends Piece {
  readonly nextOffset: number;
  readonly leaderEpoch: number;
  readonly context: string;
}

export function placeOf({ offsets }: Records, record: number, source: TopicPartition): string {
  return `the record at offset ${offsets[record]} in ${partitionName(source)}`;
}

/** A record with no value is its key. */
export function bodyOf({ keys, values }: Records, record: number): Uint8Array | null {
  const part = [values, keys].find(({ lengths }) => lengths[record] >= 0);
  return part?.bytes.subarray(part.starts[record], part.starts[record] + part.lengths[record]) ?? null;
}

export function skippedOf(
  records: Records,
  source: TopicPartition,
  fault: Omit<Fault, "start" | "end">,
): SkippedRecord {
  return skippedRecord(fault, placeOf(records, fault.offset, source), bodyOf(records, fault.offset));
}

/** By its header, as in Confluent's retract mode. */
export function isRetraction(records: Records, record: number): boolean {
  const operation = headersOf(records, record).findLast(([name]) => name === OPERATION_HEADER)?.[1]?.[0];
  return operation === Operation.UpdateBefore || operation === Operation.Delete;
}

interface PartReader {
  /** Those of the part's columns that the query reads. */
  readonly columns: readonly string[];
  read(messages: Messages, context?: string): Promise<MessageRows>;
}

/** For each row of the result, its row among the decoded keys and values (-1 for none), and its record. */
interface Pairing {
  readonly keyRows: Int32Array;
  readonly valueRows: Int32Array;
  readonly records: Int32Array;
  /** Whether each record is one row, so that nothing need be moved. */
  readonly isPlain: boolean;
  /** The records that give no row for want of a key. */
  readonly keyless: readonly number[];
}

export class RecordRows {
  readonly #kernel: Kernel;
  readonly #columns: readonly RelationColumn[];
  readonly #key: PartReader | undefined;
  readonly #value: PartReader;
  /** The metadata keys whose columns follow the value's own. */
  readonly #valueMetadata: readonly string[];

  constructor(
    private readonly layout: RecordLayout,
    request: RowsRequest,
    context: ConnectorContext,
  ) {
    this.#kernel = request.kernel;
    this.#columns = request.read.columns.map((index) => request.read.relation.columns[index]);
    const wanted = this.#columns.filter(({ metadata }) => !metadata).map(({ name }) => name);
    this.#key = layout.key && partReader(layout.key, wanted, [], request, context);
    this.#valueMetadata = this.#columns.flatMap(({ metadata }) => (metadata?.startsWith(VALUE_PREFIX) ? metadata : []));
    const formatKeys = this.#valueMetadata.map((key) => key.slice(VALUE_PREFIX.length));
    this.#value = partReader(layout.value, wanted, formatKeys, request, context);
  }

  /** Of one or more records. Throws a DecodeError whose offset is the number of a bad one. */
  async pieceOf(records: Records, source: TopicPartition, context: string): Promise<RecordPiece> {
    const { batch, skippedRows, ignored, ...after } = await this.#read(records, source, context);
    const last = records.offsets.length - 1;
    return {
      batch: batch.length > 0 ? batch : null,
      arrivedMs: records.timestampsMs[0],
      skippedRows,
      skipped: ignored.map((fault) => skippedOf(records, source, fault)),
      nextOffset: records.offsets[last] + 1,
      leaderEpoch: records.leaderEpochs[last],
      context: after.context || context,
    };
  }

  async #read(records: Records, source: TopicPartition, context: string): Promise<Omit<MessageRows, "origins">> {
    const hasTombstones = this.layout.deletesBy === "tombstone" && records.values.lengths.includes(-1);
    const keys = await this.#key?.read(
      this.layout.key?.format.registry ? prefixedMessages(records, "key") : records.keys,
    );
    const bodies = this.layout.value.format.registry ? prefixedMessages(records, "value") : records.values;
    const values = await (hasTombstones ? this.#readBodies(bodies) : this.#value.read(bodies, context));
    const { keyless } = this.layout;
    const pairing = pair(records, keys?.origins, values.origins, { hasTombstones, needsKey: keyless !== "read" });
    if (keyless === "fail" && pairing.keyless.length > 0) throw new DecodeError(NO_KEY, pairing.keyless[0]);
    const pick = (column: Column, rows: Int32Array): Column =>
      pairing.isPlain ? column : gatherColumns(this.#kernel, [column], rows)[0];
    const columns = this.#columns.map(({ name, type, metadata }) => {
      if (metadata?.startsWith(VALUE_PREFIX)) {
        const index = this.#value.columns.length + this.#valueMetadata.indexOf(metadata);
        return pick(values.batch.columns[index], pairing.valueRows);
      }
      if (metadata) return pick(READABLE_METADATA[metadata].columnOf(type, records, source), pairing.records);
      const inKey: Column | undefined = keys?.batch.columns[this.#key?.columns.indexOf(name) ?? -1];
      const inValue: Column | undefined = values.batch.columns[this.#value.columns.indexOf(name)];
      if (!inKey || (inValue && !hasTombstones)) return pick(inValue, pairing.valueRows);
      if (!inValue) return pick(inKey, pairing.keyRows);
      const rows = pairing.valueRows.map((row, index) => (row < 0 ? inValue.length + pairing.keyRows[index] : row));
      return pick(concatColumns([inValue, inKey]), rows);
    });
    const weights = this.#weightsOf(records, values.batch.weights, pairing, hasTombstones);
    const ignored = faultsOf(keys?.ignored ?? [], values.ignored, pairing.keyless);
    const batch = { length: pairing.records.length, columns, weights };
    return { batch, context: values.context, skippedRows: ignored.length, ignored };
  }

  /** Of the messages that have one. To `raw`, a tombstone would be a NULL. */
  async #readBodies({ bytes, starts, lengths }: Messages): Promise<MessageRows> {
    const kept = lengths.map((_, index) => index).filter((index) => lengths[index] >= 0);
    const bodies = { bytes, starts: kept.map((index) => starts[index]), lengths: kept.map((index) => lengths[index]) };
    const placed = (fault: Fault): Fault => ({ ...fault, offset: kept[fault.offset] });
    try {
      const rows = await this.#value.read(bodies);
      return { ...rows, origins: rows.origins.map((origin) => kept[origin]), ignored: rows.ignored.map(placed) };
    } catch (error) {
      throw error instanceof DecodeError ? new DecodeError(error.message, kept[error.offset]) : error;
    }
  }

  #weightsOf(
    records: Records,
    decoded: Int32Array | null,
    pairing: Pairing,
    hasTombstones: boolean,
  ): Int32Array | null {
    if (hasTombstones) return pairing.valueRows.map((row) => (row < 0 ? -1 : 1));
    if (this.layout.deletesBy !== "header") return decoded && pairing.valueRows.map((row) => decoded[row]);
    return pairing.records.map((record) => (isRetraction(records, record) ? -1 : 1));
  }
}

/** One for each record, in their order. A key that could not be read is missing too. */
function faultsOf(inKeys: readonly Fault[], inValues: readonly Fault[], keyless: readonly number[]): Fault[] {
  const missing = keyless.map((offset) => ({ message: NO_KEY, offset, start: 0, end: 0 }));
  const byRecord = Map.groupBy<number, Fault>([...inKeys, ...missing, ...inValues], ({ offset }) => offset);
  const gravest = Array.from(byRecord.values(), (faults) => faults.find(({ isNulled }) => !isNulled) ?? faults[0]);
  return gravest.sort((a, b) => a.offset - b.offset);
}

function partReader(
  part: Part,
  wanted: readonly string[],
  metadata: readonly string[],
  { table, read, kernel, hasSkipped }: RowsRequest,
  context: ConnectorContext,
): PartReader {
  const columns = wanted.filter((name) => part.columns.includes(name));
  const indexOf = (name: string): number => part.columns.indexOf(name);
  const key = (physicalKey(table.schema) ?? []).map(indexOf);
  const schemas = part.format.registry && new WriterSchemas(new RegistryClient(part.format.registry, context));
  const target = {
    columns: columns.map(indexOf),
    members: read.members,
    metadata,
    key: key.includes(-1) ? [] : key,
    hasSkipped: hasSkipped || table.passedOver !== undefined,
    ...semanticsOf(context),
    schemas: schemas?.byId,
  };
  const decode = messageDecoder(part.format, target);
  const inPart = (message: string): string => `in its ${part.role}, ${message}`;
  return {
    columns,
    async read(messages, state) {
      await schemas?.resolve(messages, part.format.registry?.ignoresErrors);
      try {
        const rows = decode(messages, kernel, state);
        return { ...rows, ignored: rows.ignored.map((fault) => ({ ...fault, message: inPart(fault.message) })) };
      } catch (error) {
        throw error instanceof DecodeError ? new DecodeError(inPart(error.message), error.offset) : error;
      }
    },
  };
}

/** A tombstone is nothing but its key, and so always needs one. */
function pair(
  records: Records,
  keys: Int32Array | undefined,
  values: Int32Array,
  { hasTombstones, needsKey }: { readonly hasTombstones: boolean; readonly needsKey: boolean },
): Pairing {
  const { lengths } = records.values;
  if (isEveryRecord(values, lengths.length) && (!keys || isEveryRecord(keys, lengths.length))) {
    return { keyRows: values, valueRows: values, records: values, isPlain: true, keyless: [] };
  }
  const [keyRows, valueRows, origins] = [0, 0, 0].map(() => new Int32Array(values.length + lengths.length));
  const keyless: number[] = [];
  let count = 0;
  for (let record = 0, nextKey = 0, nextValue = 0; record < lengths.length; record++) {
    let keyRow = -1;
    while (keys && nextKey < keys.length && keys[nextKey] === record) keyRow = nextKey++;
    const first = count;
    if (hasTombstones && lengths[record] < 0) valueRows[count++] = -1;
    while (nextValue < values.length && values[nextValue] === record) valueRows[count++] = nextValue++;
    if (keys && keyRow < 0 && count > first && (needsKey || valueRows[first] < 0)) {
      count = first;
      keyless.push(record);
    }
    for (let row = first; row < count; row++) {
      keyRows[row] = keyRow;
      origins[row] = record;
    }
  }
  const used = (rows: Int32Array): Int32Array => rows.subarray(0, count);
  return { keyRows: used(keyRows), valueRows: used(valueRows), records: used(origins), isPlain: false, keyless };
}

function isEveryRecord(origins: Int32Array, count: number): boolean {
  if (origins.length !== count) return false;
  for (let row = 0; row < count; row++) if (origins[row] !== row) return false;
  return true;
}
