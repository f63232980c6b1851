/** The `debezium-json` format: `{"before": row, "after": row, "op": "c" | "r" | "u" | "d"}`. */

import { UserError } from "../../errors.ts";
import { Flag, kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { type Semantics, semanticsOf } from "../../types/semantics.ts";
import { type Field, isNumeric, isTimestamp, type SqlType, STRING } from "../../types/sql-type.ts";
import { DecodeError, type Decoder, type DecodeTarget } from "../format/decoder.ts";
import type { RowFormat } from "../format/format.ts";
import { type Envelopes, jsonEncoder } from "../json/encoder.ts";
import { jsonFlags, jsonOptionsOf } from "../json/json.ts";
import { type JsonRows, jsonRecords } from "../json/records.ts";
import type { JsonNode, JsonObject } from "../json/tree.ts";
import { asObject, fieldSchema, type JsonRules, memberOf, rowReader } from "../json/values.ts";
import { Change } from "../rows/table.ts";
import { defaultTextOptions, kernelRecord } from "../text/options.ts";
import { textReader } from "../text/values.ts";
import { changelogDecoder, oldRowFields, readChange, unknownOperation } from "./changelog.ts";
import {
  DECIMAL_ENCODINGS,
  type DecimalEncoding,
  type Encodings,
  encodingDetector,
  readDebeziumDecimal,
  readDecimalAsNumber,
} from "./debezium-decimals.ts";
import { changesOf, debeziumAction, KNOWN_OPERATIONS, unknownOldRow } from "./debezium-operations.ts";
import { followsPrecision, readDebeziumDuration, readDebeziumTime, timeUnitsOf } from "./debezium-times.ts";
import { envelopeReader, Rule, Style } from "./envelope.ts";
import { type EnvelopeMetadata, mapAt, millisAt, originAt, textAt, withMetadata } from "./envelope-metadata.ts";
import { jsonChangelog } from "./json-changes.ts";

/** As in Flink, an update is written as a delete and an insert. */
const ENVELOPES: Envelopes = {
  insert: ['{"before":null,"after":', ',"op":"c"}'],
  delete: ['{"before":', ',"after":null,"op":"d"}'],
};
const SHORT_ENVELOPES: Envelopes = { insert: ['{"after":', ',"op":"c"}'], delete: ['{"before":', ',"op":"d"}'] };

function metadataUnder(...envelope: string[]): EnvelopeMetadata {
  return {
    schema: textAt("schema"),
    "ingestion-timestamp": millisAt(...envelope, "ts_ms"),
    "source.timestamp": millisAt(...envelope, "source", "ts_ms"),
    "source.database": originAt(...envelope, "source", "db"),
    "source.schema": originAt(...envelope, "source", "schema"),
    "source.table": originAt(...envelope, "source", "table"),
    "source.properties": mapAt(STRING, ...envelope, "source"),
  };
}

export const debeziumJson = jsonChangelog(debeziumFormat);

function debeziumFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const { textOptions, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
  const hasSchema = options.boolean("schema-include") ?? false;
  const statedEncoding = options.choice("decimal-encoding", DECIMAL_ENCODINGS);
  const units = timeUnitsOf(options);
  const path = hasSchema ? ["payload"] : [];
  const metadata = metadataUnder(...path);
  const operation = new Rule([...path, "op"], debeziumAction);

  const specialFor =
    (encodings: Encodings, semantics: Semantics, isFromDatabase: boolean): JsonRules["special"] =>
    ({ name: path, type }) => {
      if (type.kind === "INTERVAL_DAY_TIME" && isFromDatabase) return readDebeziumDuration;
      if (!isNumeric(type)) return (json, schema) => readDebeziumTime(json, type, schema, units, textOptions);
      const name = columnOf(path, fields);
      const encoding = statedEncoding ?? encodings.get(name);
      const column = {
        name,
        encoding,
        option: options.fullName("decimal-encoding"),
        isStated: !!statedEncoding,
        readText: textReader(type, defaultTextOptions(textOptions), semantics),
      };
      if (type.kind !== "DECIMAL") return (json, schema) => readDecimalAsNumber(json, schema, column);
      return (json, schema) => readDebeziumDecimal(json, type, schema, column);
    };

  /** The kernel does not read a message's schema, so it leaves alone the values that one could explain. */
  const withDebeziumFlags = (flags: number, type: SqlType, encoding: DecimalEncoding | undefined): number => {
    if (type.kind === "DECIMAL") {
      if ((hasSchema ? statedEncoding : encoding) === "text") return flags;
      return (flags & ~Flag.TakesQuoted) | (encoding === "base64" && !hasSchema ? Flag.TakesBase64 : 0);
    }
    if (isNumeric(type) && (hasSchema || encoding === "base64")) return flags & ~Flag.TakesQuoted;
    const isShort = isTimestamp(type) && type.precision <= SHORT_TIMESTAMP_PRECISION;
    const isCount = type.kind === "DATE" || (isShort && followsPrecision(type.precision, units));
    return isCount && !hasSchema ? flags | Flag.TakesEpoch : flags;
  };

  const decoderFor = (target: DecodeTarget, encodings: Encodings): Decoder => {
    const { columns, key, timeZone } = target;
    const rules = { ...semanticsOf(target), textOptions, failsOnMissingField: false };
    const [ofDatabase, ofFlink] = [true, false].map((isFromDatabase) =>
      messageReader(fields, target, hasSchema, operation, {
        ...rules,
        special: specialFor(encodings, target, isFromDatabase),
      }),
    );
    // Flink writes this format too, with no schema and no source, and its intervals count milliseconds.
    const rowsOf: JsonRows = (record, onError) =>
      (hasSchema || memberOf(record, "source") ? ofDatabase : ofFlink)(record, onError);
    const own = columns.map((index) => {
      const encoding = statedEncoding ?? encodings.get(fields[index].name);
      return kernelField(fields[index], (type) =>
        withDebeziumFlags(jsonFlags(type, textOptions, timeZone), type, encoding),
      );
    });
    const whole = withMetadata({ columns: own, rowsOf }, metadata, target, rules);
    return changelogDecoder(
      {
        columns: whole.columns,
        record: kernelRecord(fields, columns, textOptions),
        ignoresErrors,
        nextRecord: jsonRecords(whole.rowsOf, options.fullName("charset")),
        kernelReader: envelopeReader({
          style: Style.TwoRows,
          old: [...path, "before"],
          new: [...path, "after"],
          leastOldMembers: key.length > 0 ? 0 : Math.min(2, fields.length),
          rules: [operation],
          metadata: target.metadata?.map((name) => metadata[name]) ?? [],
          regular: [[...path, "source"]],
        }),
      },
      target,
    );
  };

  return {
    kind: "row",
    isChangelog: true,
    onBadValue: ignoresErrors ? "null" : undefined,
    charset,
    metadata,
    encoder(framing) {
      if (!hasSchema) return jsonEncoder(fields, writing, framing, writing.omitsNulls ? SHORT_ENVELOPES : ENVELOPES);
      throw new UserError(`The option '${options.fullName("schema-include")}' is only for reading.`);
    },
    decoder: (target) => encodingDetector((encodings) => decoderFor(target, encodings)),
  };
}

/** The column that a path such as `price`, `prices[]` or `item.price` lies in. */
function columnOf(path: string, fields: readonly Field[]): string {
  const holds = ({ name }: Field): boolean => path.startsWith(`${name}.`) || path.startsWith(`${name}[]`);
  return (fields.find(({ name }) => name === path) ?? fields.find(holds))?.name ?? path;
}

function messageReader(
  fields: readonly Field[],
  target: DecodeTarget,
  hasSchema: boolean,
  operation: Rule,
  rules: JsonRules,
): JsonRows {
  const readOld = rowReader(oldRowFields(fields, target), rules, fields);
  const readNew = rowReader(
    target.columns.map((index) => fields[index]),
    rules,
    fields,
  );
  return (record, onError) => {
    const envelope = envelopeOf(record, hasSchema, rules.textOptions.optionName("schema-include"));
    if (envelope === undefined) return [];
    const isKeyed = target.key.length > 0;
    const action = operation.actionOf(record);
    if (action === undefined) throw unknownOperation(envelope, "op", KNOWN_OPERATIONS);
    return changesOf(action, isKeyed && !memberOf(envelope, "before")).flatMap((change) => {
      if (change !== Change.Insert) checkOldRow(envelope, isKeyed ? 1 : fields.length);
      const [name, read] = change === Change.Insert ? ["after", readNew] : ["before", readOld];
      const schema = hasSchema ? fieldSchema(memberOf(record, "schema"), name) : undefined;
      const json = asObject(envelope.members.get(name), `"${name}"`, envelope.offset);
      return readChange(change, (how) => read(json, how, schema), onError, target);
    });
  };
}

/** Undefined for a tombstone, which follows a delete and adds nothing to it. */
function envelopeOf(record: JsonNode, hasSchema: boolean, schemaOption: string): JsonObject | undefined {
  if (record.kind === "null") return undefined;
  const message = asObject(record, "the message", record.offset);
  const payload = message.members.get("payload");
  if (hasSchema ? !payload : payload && !message.members.has("op")) {
    const problem = `the message has ${hasSchema ? "no" : "a"} "payload".`;
    throw new DecodeError(`${problem} Set '${schemaOption}' to '${!hasSchema}'.`, message.offset);
  }
  if (!hasSchema) return message;
  return payload?.kind === "null" ? undefined : asObject(payload, '"payload"', message.offset);
}

/** A `before` with one member, of a row that has more, is taken for the key alone. */
function checkOldRow(envelope: JsonObject, neededFields: number): void {
  const memberCount = (json: JsonNode | undefined): number | undefined =>
    json?.kind === "object" ? json.members.size : undefined;
  const before = memberOf(envelope, "before");
  const rowSize = Math.min(neededFields, memberCount(memberOf(envelope, "after")) ?? neededFields);
  if (before && (memberCount(before) !== 1 || rowSize <= 1)) return;
  throw unknownOldRow(before ? "holds only the key" : "is null", (before ?? envelope).offset);
}
