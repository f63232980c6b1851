/** Rows as the JSON that a schema describes. Each column is first recast to a type that `json` spells in that way. */
import { type Column, isValid } from "../../batch/batch.ts";
import { millisecondsOf } from "../../batch/times.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { NANOS_PER_MS } from "../../types/calendar.ts";
import * as types from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { tryParseVariant } from "../../types/variant.ts";
import type { Encoder } from "../format/encoder.ts";
import { ColumnNames } from "../format/names.ts";
import { type JsonWriting, jsonEncoder } from "../json/encoder.ts";
import { countedBy, entryShapes, listOf, type Shape } from "./schema.ts";
import { entryFields } from "./types.ts";

interface Recast {
  readonly type: types.SqlType;
  /** Undefined if the values stay as they are. It throws a UserError for one that the schema does not allow. */
  readonly convert?: (value: Value) => Value;
  /** Does the same to a whole column, more quickly. */
  readonly convertAll?: (column: Column) => Column;
}

/** Throws a UserError if the schema cannot hold the fields. `prefix` precedes each record. */
export function jsonSchemaEncoder(root: Shape, fields: readonly types.Field[], prefix: Buffer): Encoder {
  const omitted = new Set<types.Field>();
  const isBare = root.kind !== "object" && root.kind !== "any" && fields.length === 1;
  const members = isBare
    ? [{ name: fields[0].name, ...recastOf(root, fields[0], omitted) }]
    : membersOf(root, fields, omitted);
  const writing: JsonWriting = {
    ...{ charset: undefined, separator: "T", hasPlainDecimals: true, omitsNulls: omitted },
    ...{ nullKeys: "FAIL", nullKeyLiteral: "", nullKeyOption: undefined },
  };
  const encode = jsonEncoder(members, writing, "message");
  // A bare value is cut out of an object that holds only it.
  const [head, tail] = isBare ? [Buffer.byteLength(JSON.stringify(members[0].name)) + 2, 1] : [0, 0];
  return (batch, kernel) => {
    const columns = batch.columns.map((column, index) => recastColumn(column, members[index]));
    return reframed(encode({ ...batch, columns }, kernel), prefix, head, tail);
  };
}

function recastColumn(column: Column, { type, convert, convertAll }: Recast): Column {
  if (convertAll && (type.nullable || !column.validity)) return convertAll(column);
  if (!convert) return { ...column, type };
  const read = cellReader(column);
  return buildColumn(type, column.length, (row) => convert(read(row)));
}

function reframed(records: Column, prefix: Buffer, head: number, tail: number): Column {
  const [own, added] = [records.offsets as Int32Array, prefix.length - head - tail];
  const offsets = own.map((offset, row) => offset - own[0] + row * added);
  const values = new Uint8Array(offsets[records.length]);
  for (let row = 0; row < records.length; row++) {
    values.set(prefix, offsets[row]);
    values.set(records.values.subarray(own[row] + head, own[row + 1] - tail), offsets[row] + prefix.length);
  }
  return { ...records, values, offsets };
}

/** They have the schema's names. Those that are to be left out when they are NULL are added to `omitted`. */
function membersOf(shape: Shape, fields: readonly types.Field[], omitted: Set<types.Field>): (types.Field & Recast)[] {
  const properties = shape.properties();
  const matches = new ColumnNames(fields).match(properties.keys());
  const [needed] =
    [...properties].find(([name, { isRequired }]) => isRequired && ![...matches.values()].includes(name)) ?? [];
  if (needed !== undefined)
    throw new UserError(`The table has no column for ${types.quoteName(needed)}, which the JSON Schema requires.`);
  return fields.map((field) => {
    const name = matches.get(field.name) ?? field.name;
    const property = properties.get(name);
    if (!property && shape.notes.additionalProperties === false) throw refusal(field, "such a property");
    const isOmitted = property !== undefined && !property.isRequired && !property.shape.isNullable;
    const member = { name, ...recastOf(property?.shape, field, omitted, isOmitted) };
    if (isOmitted) omitted.add(member);
    return member;
  });
}

function recastOf(shape: Shape | undefined, field: types.Field, omitted: Set<types.Field>, isOmitted = false): Recast {
  const takesNull = isOmitted || (shape?.isNullable ?? true);
  const { type, convert, convertAll } = valueRecast(shape?.kind === "any" ? undefined : shape, field, omitted);
  const recast = { type: types.withNullable(type, takesNull && field.type.nullable), convertAll };
  if (!convert && (takesNull || !field.type.nullable)) return recast;
  return {
    ...recast,
    convert(value) {
      if (value === null && !takesNull) throw refusal(field, "NULL");
      return value === null || !convert ? value : convert(value);
    },
  };
}

function valueRecast(shape: Shape | undefined, field: types.Field, omitted: Set<types.Field>): Recast {
  const { name, type } = field;
  const check = (...kinds: Shape["kind"][]): void => {
    if (shape && !kinds.includes(shape.kind)) throw refusal(field, types.typeName(type));
  };
  const partOf = (own: Shape | undefined, part: types.SqlType): Recast => recastOf(own, { name, type: part }, omitted);
  if (type.kind === "ROW") {
    check("object");
    const members = shape
      ? membersOf(shape, type.fields, omitted)
      : type.fields.map((one) => ({ ...one, ...partOf(undefined, one.type) }));
    return { type: types.rowOf(members), convert: rowConverter(members) };
  }
  if (type.kind === "ARRAY") {
    check("array");
    const { type: element, convert } = partOf(shape?.items(), type.element);
    return { type: types.arrayOf(element), convert: convert && ((items) => (items as Row).map(convert)) };
  }
  if (type.kind === "MAP" || type.kind === "MULTISET") {
    const parts = entryFields(type);
    const isListed = shape ? shape.kind === "array" : !types.isString(parts[0].type);
    if (!isListed) check(types.isString(parts[0].type) ? "object" : "array");
    const shapes = entryShapes(shape) ?? [undefined, shape?.items()];
    const entry = parts.map((part, index) => ({ name: part.name, ...partOf(shapes[index], part.type) }));
    const convert = rowConverter(entry);
    if (!isListed && !convert) return { type: types.mapOf(entry[0].type, entry[1].type) };
    return {
      type: isListed ? types.arrayOf(types.notNull(types.rowOf(entry))) : types.mapOf(entry[0].type, entry[1].type),
      convert: (entries) => (entries as Row).map(convert ?? ((same) => same)),
    };
  }
  if (type.kind === "DATE" || type.kind === "TIME" || types.isTimestamp(type)) {
    check("string", "integer", "number");
    return shape ? timeRecast(shape, field) : { type };
  }
  if (type.kind === "VARIANT") return { type };
  if (types.isString(type) && (shape?.kind === "object" || shape?.kind === "array"))
    return jsonRecast(shape.kind, field);
  if (type.kind === "BOOLEAN") check("boolean");
  else if (types.isInteger(type) || (type.kind === "DECIMAL" && type.scale === 0)) check("integer", "number");
  else check(types.isNumeric(type) ? "number" : "string");
  const symbols = listOf(shape?.notes.enum);
  if (symbols.length === 0 || !types.isString(type)) return { type };
  return {
    type,
    convert(value) {
      if (!symbols.includes(value)) throw refusal(field, `'${value}'`);
      return value;
    },
  };
}

/** An object or an array that SQL has no type for is read as its text, and is written as JSON again. */
function jsonRecast(kind: "object" | "array", field: types.Field): Recast {
  return {
    type: types.VARIANT,
    convert(text) {
      const json = tryParseVariant(text as string, false);
      if (!json?.startsWith(kind === "object" ? "{" : "[")) throw refusal(field, `text that is no JSON ${kind}`);
      return json;
    },
  };
}

function rowConverter(members: readonly Recast[]): Recast["convert"] {
  if (members.every(({ convert }) => !convert)) return undefined;
  return (row) => members.map(({ convert }, index) => (convert ? convert((row as Row)[index]) : (row as Row)[index]));
}

/** A date is kept as its days, and a time as its milliseconds. */
function timeRecast(shape: Shape, field: types.Field): Recast {
  const { type } = field;
  if (shape.kind === "string") {
    // RFC 3339 demands an offset, so a TIMESTAMP is written as an instant in UTC.
    return {
      type: type.kind === "TIMESTAMP" && shape.notes.format === "date-time" ? types.timestampLtz(type.precision) : type,
    };
  }
  const { what, precision = 3 } = countedBy(shape) ?? {};
  if (what !== undefined && !type.kind.startsWith(what.toUpperCase())) throw refusal(field, types.typeName(type));
  const nanosPerUnit = 10n ** BigInt(9 - precision);
  if (!types.isTimestamp(type)) {
    if (precision === 3) return { type: types.INT };
    return { type: types.BIGINT, convert: (ms) => (BigInt(ms as number) * NANOS_PER_MS) / nanosPerUnit };
  }
  const countType = precision === 9 ? types.decimal(38, 0) : types.BIGINT;
  return {
    type: countType,
    convert: (nanos) => ((nanos as bigint) - ((nanos as bigint) < 0n ? nanosPerUnit - 1n : 0n)) / nanosPerUnit,
    convertAll: precision === 3 ? millisecondColumn : undefined,
  };
}

function millisecondColumn(column: Column): Column {
  const [timesMs, words] = [millisecondsOf(column), new Int32Array(2 * column.length)];
  for (let row = 0; row < column.length; row++) {
    if (!isValid(column, row)) continue;
    words[2 * row] = timesMs[row];
    words[2 * row + 1] = Math.floor(timesMs[row] / 2 ** 32);
  }
  return { ...column, type: types.BIGINT, values: new Uint8Array(words.buffer) };
}

function refusal({ name }: types.Field, what: string): UserError {
  return new UserError(`The JSON Schema cannot hold ${what}, in the column ${types.quoteName(name)}.`);
}
