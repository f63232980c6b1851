/** Avro whose schemas are kept in a Schema Registry: plain rows, and Debezium's envelope. */

import { UserError } from "../../errors.ts";
import type { Address } from "../../kernel/kernel.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, notNull, rowOf, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row } from "../../types/value.ts";
import { changelogDecoder, oldRowFields } from "../cdc/changelog.ts";
import { changesOf, debeziumAction, KNOWN_OPERATIONS, unknownOldRow } from "../cdc/debezium-operations.ts";
import { BINARY } from "../format/charset.ts";
import { DecodeError, type DecodeTarget } from "../format/decoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { PREFIX_BYTES, registrySettingsOf, schemaIdOf } from "../format/schema-registry.ts";
import { inserted, type KernelMessageReader, type RecordParser, recordDecoder } from "../rows/records.ts";
import { Change, type ChangedRow, type DecodedTable } from "../rows/table.ts";
import { avroColumns, avroTextOptions, readWhole } from "./avro.ts";
import { writerSchema } from "./container.ts";
import { AvroCursor } from "./cursor.ts";
import { avroEncoder, type Wrapper } from "./encoder.ts";
import { avroRowReader, type RecordReader } from "./reader.ts";
import { avroSchemaOf, parseAvroSchema } from "./schema.ts";

/** What a message's record is, in terms of the table's fields. */
interface Envelope {
  readonly isChangelog: boolean;
  readonly rowFields?: readonly string[];
  fieldsOf(oldRow: readonly Field[], newRow: readonly Field[]): readonly Field[];
  readonly wrap: Wrapper;
  unwrap(record: Row, isKeyed: boolean): readonly ChangedRow[];
}

const PLAIN: Envelope = { isChangelog: false, fieldsOf: (_, newRow) => newRow, wrap: (row) => row, unwrap: inserted };

const DEBEZIUM: Envelope = {
  isChangelog: true,
  rowFields: ["before", "after"],
  fieldsOf: (oldRow, newRow) => [
    { name: "before", type: rowOf(oldRow) },
    { name: "after", type: rowOf(newRow) },
    { name: "op", type: notNull(STRING) },
  ],
  wrap: (row, weight) => (weight > 0 ? [null, row, "c"] : [row, null, "d"]),
  unwrap([before, after, operation], isKeyed) {
    const action = debeziumAction(operation as string);
    if (action === undefined)
      throw new DecodeError(`"op" is ${quoteText(operation as string)}, but must be one of ${KNOWN_OPERATIONS}.`, 0);
    return changesOf(action, isKeyed && before === null).map((change) => {
      const row = change === Change.Insert ? after : before;
      if (row !== null) return { row: row as Row, change };
      throw change === Change.Insert ? new DecodeError('"after" is null.', 0) : unknownOldRow("is null", 0);
    });
  },
};

export const avroConfluent = registryDefinition(PLAIN, false);
/** Confluent Cloud tells a TIMESTAMP from an instant. */
export const avroRegistry = registryDefinition(PLAIN, true);
export const debeziumAvro = registryDefinition(DEBEZIUM, false);

function registryDefinition(envelope: Envelope, hasLocalTimestamps: boolean): FormatDefinition {
  return {
    create: (options, fields) => registryFormat(options, fields, envelope, hasLocalTimestamps),
    extension: "avro",
    isPositional: false,
    holdsVariants: false,
    inference: null,
    upload: null,
  };
}

function registryFormat(
  options: OptionReader,
  fields: readonly Field[],
  envelope: Envelope,
  hasLocalTimestamps: boolean,
): RowFormat {
  const written = envelope.fieldsOf(fields, fields);
  const givenSchema = options.text("schema");
  const schema = (): string => givenSchema ?? avroSchemaOf(written, hasLocalTimestamps);
  const textOptions = avroTextOptions(options);

  const messageParser = (target: DecodeTarget): Omit<RecordParser, "isChangelog"> => {
    const read = target.columns.map((index) => fields[index]);
    const wanted = envelope.fieldsOf(oldRowFields(fields, target), read);
    const rules = { ...semanticsOf(target), textOptions, columns: fields, rowFields: envelope.rowFields };
    const isKeyed = target.key.length > 0;
    const readers = new Map<number, RecordReader>();
    return {
      columns: avroColumns(read, rules),
      ignoresErrors: false,
      nextRecord: refuseFiles,
      wholeMessage: {
        read(bytes) {
          if (bytes === null) return [];
          const id = schemaIdOf(bytes, 0, bytes.length);
          if (id === undefined) throw new DecodeError("it does not start with a zero byte and a schema's id.", 0);
          const reader = readers.getOrInsertComputed(id, () => {
            const texts = target.schemas?.get(id);
            if (!texts) throw new DecodeError(`the Schema Registry has no schema with the id ${id}.`, 0);
            return avroRowReader(writerSchema(texts, 0), wanted, rules);
          });
          return envelope.unwrap(readWhole(new AvroCursor(bytes, PREFIX_BYTES), reader), isKeyed);
        },
        kernelReader: (table) => framedReader(table, readers, isKeyed),
      },
    };
  };

  return {
    kind: "row",
    isChangelog: envelope.isChangelog,
    charset: BINARY,
    registry: { ...registrySettingsOf(options), schema },

    encoder(framing, schemaId = 0) {
      if (framing === "file") refuseFiles();
      const prefix = Buffer.alloc(PREFIX_BYTES);
      prefix.writeInt32BE(schemaId, 1);
      return avroEncoder(parseAvroSchema([schema()]), written, prefix, envelope.wrap);
    },

    decoder(target) {
      const parser = messageParser(target);
      return envelope.isChangelog ? changelogDecoder(parser, target) : recordDecoder({ ...parser, isChangelog: false });
    },
  };
}

/** The first message of each schema takes the slow path, which adds its reader. */
function framedReader(
  { kernel, root, shape }: DecodedTable,
  readers: ReadonlyMap<number, RecordReader>,
  isKeyed: boolean,
): KernelMessageReader {
  const { memory, decodeAvroMessage, decodeDebeziumAvro } = kernel.wasm;
  const programs = new Map<RecordReader, Address>();
  let bytes = Buffer.alloc(0);
  let recentId: number | undefined;
  let program = 0;
  return (start, end) => {
    // Growing the memory empties a view of it.
    if (bytes.length < end) bytes = Buffer.from(memory.buffer);
    const id = schemaIdOf(bytes, start, end - start);
    if (id === undefined) return false;
    if (id !== recentId) {
      const reader = readers.get(id);
      if (!reader) return false;
      [recentId, program] = [id, programs.getOrInsertComputed(reader, () => kernel.put(reader.program))];
    }
    return !shape.isChangelog
      ? decodeAvroMessage(root, program, start + PREFIX_BYTES, end)
      : decodeDebeziumAvro(root, program, start + PREFIX_BYTES, end, isKeyed);
  };
}

function refuseFiles(): never {
  throw new UserError("A format that uses a Schema Registry is for topics. For files, use 'avro'.");
}
