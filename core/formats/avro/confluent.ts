/** Avro whose schemas are kept in a Schema Registry: plain rows, and Debezium's envelope. */

import { weightAt } from "../../batch/batch.ts";
import { UserError } from "../../errors.ts";
import { kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, notNull, rowOf, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row } from "../../types/value.ts";
import { changelogDecoder, oldRowFields } from "../cdc/changelog.ts";
import { changesOf, KNOWN_OPERATIONS, unknownOldRow } from "../cdc/debezium-operations.ts";
import { BINARY } from "../format/charset.ts";
import { DecodeError, type DecodeTarget } from "../format/decoder.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { PREFIX_BYTES, registrySettingsOf, schemaIdOf } from "../format/schema-registry.ts";
import { Change, type ChangedRow, inserted, type RecordParser, recordDecoder } from "../rows/records.ts";
import { avroTextOptions, encodeRows, readWhole } from "./avro.ts";
import { writerSchema } from "./container.ts";
import { AvroCursor } from "./cursor.ts";
import { avroRowReader } from "./reader.ts";
import { avroSchemaOf, parseAvroSchema } from "./schema.ts";
import { avroRowWriter, writeBytes } from "./writer.ts";

/** What a message's record is, in terms of the table's fields. */
interface Envelope {
  readonly isChangelog: boolean;
  readonly rowFields?: readonly string[];
  fieldsOf(oldRow: readonly Field[], newRow: readonly Field[]): readonly Field[];
  wrap(row: Row, weight: number): Row;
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
    const changes = changesOf(operation, isKeyed && before === null);
    if (!changes)
      throw new DecodeError(`"op" is ${quoteText(operation as string)}, but must be one of ${KNOWN_OPERATIONS}.`, 0);
    return changes.map((change) => {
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

  const messageReader = (target: DecodeTarget, read: readonly Field[]): RecordParser["wholeMessage"] => {
    const wanted = envelope.fieldsOf(oldRowFields(fields, target), read);
    const rules = { ...semanticsOf(target), textOptions, columns: fields, rowFields: envelope.rowFields };
    const readers = new Map<number, (cursor: AvroCursor) => Row>();
    return (bytes) => {
      if (bytes === null) return [];
      const id = schemaIdOf(bytes, 0, bytes.length);
      if (id === undefined) throw new DecodeError("it does not start with a zero byte and a schema's id.", 0);
      const reader = readers.getOrInsertComputed(id, () => {
        const texts = target.schemas?.get(id);
        if (!texts) throw new DecodeError(`the Schema Registry has no schema with the id ${id}.`, 0);
        return avroRowReader(writerSchema(texts, 0), wanted, rules);
      });
      return envelope.unwrap(readWhole(new AvroCursor(bytes, PREFIX_BYTES), reader), target.key.length > 0);
    };
  };

  return {
    kind: "row",
    isChangelog: envelope.isChangelog,
    charset: BINARY,
    registry: { ...registrySettingsOf(options), schema },

    encoder(framing, schemaId = 0) {
      if (framing === "file") refuseFiles();
      const write = avroRowWriter(parseAvroSchema([schema()]), written);
      const prefix = Buffer.alloc(PREFIX_BYTES);
      prefix.writeInt32BE(schemaId, 1);
      return (batch) =>
        encodeRows(batch, (output, row, index) => {
          writeBytes(output, prefix);
          write(output, envelope.wrap(row, weightAt(batch, index)));
        });
    },

    decoder(target) {
      const read = target.columns.map((index) => fields[index]);
      const parser = {
        columns: read.map((field) => kernelField(field)),
        ignoresErrors: false,
        wholeMessage: messageReader(target, read),
        nextRecord: refuseFiles,
      };
      return envelope.isChangelog ? changelogDecoder(parser, target) : recordDecoder({ ...parser, isChangelog: false });
    },
  };
}

function refuseFiles(): never {
  throw new UserError("A format that uses a Schema Registry is for topics. For files, use 'avro'.");
}
