/** From JSON values to SQL values, by Flink's rules. */

import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import type { Semantics } from "../../types/semantics.ts";
import { type Field, INT, isInteger, isString, quoteName, type SqlType, typeName } from "../../types/sql-type.ts";
import { formatDouble } from "../../types/text.ts";
import type { Row, Value } from "../../types/value.ts";
import { VARIANT_TREES, type VariantTree } from "../../types/variant.ts";
import { DecodeError } from "../format/decoder.ts";
import { ColumnNames, lacksColumn, unmatched } from "../format/names.ts";
import { type ErrorHandler, nullInstead } from "../rows/parse-errors.ts";
import { DOUBLE_DIGITS, readWholeNumber } from "../text/numbers.ts";
import { BadValue, refusesColumns, type TextOptions } from "../text/options.ts";
import { checkedValue, textReader } from "../text/values.ts";
import { type JsonNode, type JsonObject, parseTree, skipSpace, unexpected } from "./tree.ts";

export interface JsonRules extends Semantics {
  readonly textOptions: TextOptions;
  readonly failsOnMissingField: boolean;
  /** Reads a format's own encodings, which come first. It gives undefined if the value is none of them. */
  special?(field: Field): (json: JsonNode, schema: JsonNode | undefined) => Value | undefined;
}

/** `schema` describes the value in Kafka Connect's terms, if the message says. */
type JsonReader<T> = (json: JsonNode, onError: ErrorHandler, schema?: JsonNode) => T;

export function checkJsonType(name: string, type: SqlType): void {
  if (type.kind === "ROW") for (const field of type.fields) checkJsonType(name, field.type);
  if (type.kind === "ARRAY") checkJsonType(name, type.element);
  if (type.kind === "MAP") checkJsonType(name, type.value);
  if ((type.kind === "MAP" && !isString(type.key)) || (type.kind === "MULTISET" && !isString(type.element))) {
    throw new UserError(`JSON cannot hold ${typeName(type)}, in the column ${quoteName(name)}: its keys are strings.`);
  }
}

export function asObject(json: JsonNode | undefined, what: string, offset: number): JsonObject {
  if (json?.kind === "object") return json;
  throw new DecodeError(`${what} is ${json ? describe(json) : "missing"}, not a JSON object.`, json?.offset ?? offset);
}

export function memberOf(json: JsonNode | undefined, name: string): JsonNode | undefined {
  const member = json?.kind === "object" ? json.members.get(name) : undefined;
  return member?.kind === "null" ? undefined : member;
}

export function textOf(json: JsonNode | undefined): string | undefined {
  return json && "text" in json ? json.text : undefined;
}

/** The schema of one field of a struct. */
export function fieldSchema(schema: JsonNode | undefined, name: string): JsonNode | undefined {
  const fields = memberOf(schema, "fields");
  return fields?.kind === "array" ? fields.items.find((field) => textOf(memberOf(field, "field")) === name) : undefined;
}

/** Reads a record's `fields`, which are some of the table's `declared` ones. */
export function rowReader(fields: readonly Field[], rules: JsonRules, declared = fields): JsonReader<Row> {
  return objectReader(fields, new ColumnNames(declared), rules, "");
}

/** Reads a column of JSON texts, such as a database's, as values of the field's type. */
export function jsonColumnReader(field: Field, rules: JsonRules): (texts: Column) => Column {
  checkJsonType(field.name, field.type);
  const read = jsonTextReader(field, rules);
  return (texts) => {
    const textAt = cellReader(texts);
    return buildColumn(field.type, texts.length, (row) => {
      const text = textAt(row);
      return text === null ? null : read(text as string);
    });
  };
}

/** The reader throws a DecodeError. */
export function jsonTextReader(field: Field, rules: JsonRules): (text: string) => Value {
  const read = fieldReader(field, rules);
  return (text) => {
    const bytes = Buffer.from(text);
    const { value, end } = parseTree(bytes, 0);
    if (skipSpace(bytes, end) < bytes.length) throw unexpected(bytes, skipSpace(bytes, end), "the end of the value");
    // Here JSON's null is a value, and NULL is the absence of text.
    return field.type.kind === "VARIANT" ? variantOf(value).json : read(value, false);
  };
}

/** `prefix` is empty for a record. A ROW inside one may well hold none of its declared members. */
function objectReader(fields: readonly Field[], names: ColumnNames, rules: JsonRules, prefix: string): JsonReader<Row> {
  const { textOptions, failsOnMissingField } = rules;
  const readers = fields.map(({ name, type }) => fieldReader({ name: prefix + name, type }, rules));
  const refusesNames = prefix === "" ? refusesColumns(textOptions) : textOptions.isStrict;
  return (json, onError, schema) => {
    const { members, offset } = asObject(json, "the record", json.offset);
    const matches = names.match(members.keys());
    if (matches.size === 0 && members.size > 0 && names.declared.length > 0 && prefix === "") {
      throw new DecodeError(names.mismatch(members.keys()), offset);
    }
    for (const name of refusesNames && matches.size < members.size ? unmatched(members.keys(), matches) : []) {
      const member = memberOf(json, name);
      if (member)
        nullInstead(
          new DecodeError(lacksColumn(prefix + name, textOptions.optionName("strict")), member.offset),
          onError,
        );
    }
    return fields.map(({ name, type }, index) => {
      if (type.kind === "NULL") return null;
      const found = matches.get(name);
      if (found === undefined && failsOnMissingField) {
        const option = textOptions.optionName("fail-on-missing-field");
        throw new DecodeError(`the field ${quoteName(prefix + name)} is missing, and '${option}' is set.`, offset);
      }
      const member = members.get(found ?? name) ?? { kind: "null", text: "null", offset };
      return readers[index](member, onError, fieldSchema(schema, found ?? name));
    });
  };
}

function fieldReader(field: Field, rules: JsonRules): JsonReader<Value> {
  const read = valueReader(field, rules);
  const readSpecial = rules.special?.(field);
  return (json, onError, schema) =>
    checkedValue(field, { text: textOf(json) ?? describe(json), offset: json.offset }, onError, () => {
      if (json.kind === "null") return null;
      const special = readSpecial?.(json, schema);
      return special === undefined ? read(json, onError, schema) : special;
    });
}

function valueReader({ name, type }: Field, rules: JsonRules): JsonReader<Value> {
  if (isString(type)) return (json) => textOf(json) ?? compactText(json);
  if (type.kind === "VARIANT") return (json) => variantOf(json).json;
  if (type.kind === "ROW") {
    const read = objectReader(type.fields, new ColumnNames(type.fields), rules, `${name}.`);
    return (json, onError, schema) => (json.kind === "object" ? read(json, onError, schema) : mismatch());
  }
  if (type.kind === "ARRAY") {
    const read = fieldReader({ name: `${name}[]`, type: type.element }, rules);
    return (json, onError, schema) =>
      json.kind === "array" ? json.items.map((item) => read(item, onError, memberOf(schema, "items"))) : mismatch();
  }
  if (type.kind === "MAP" || type.kind === "MULTISET") {
    const read = fieldReader({ name: `${name}[]`, type: type.kind === "MAP" ? type.value : INT }, rules);
    return (json, onError, schema) =>
      json.kind === "object"
        ? Array.from(json.members, ([key, value]) => [key, read(value, onError, memberOf(schema, "values"))])
        : mismatch();
  }
  const readString = textReader(type, rules.textOptions, rules);
  const readLiteral = textReader(type, { ...rules.textOptions, decimalSeparator: undefined }, rules);
  return (json) => {
    if (json.kind === "string") return readString(json.text);
    if (json.kind === "number" && isInteger(type)) return readWholeNumber(json.text, type.kind, rules.lossyValues);
    return "text" in json && type.kind !== "BINARY" && type.kind !== "VARBINARY" ? readLiteral(json.text) : mismatch();
  };
}

function variantOf(json: JsonNode): VariantTree {
  if (json.kind === "array") return VARIANT_TREES.array(json.items.map(variantOf));
  if (json.kind !== "object") return VARIANT_TREES.scalar(json.kind, json.text);
  return VARIANT_TREES.object(new Map(Array.from(json.members, ([key, member]) => [key, variantOf(member)])));
}

function mismatch(): never {
  throw new BadValue();
}

function describe(json: JsonNode): string {
  return "text" in json ? `a ${json.kind}`.replace("a null", "null") : json.kind === "array" ? "[…]" : "{…}";
}

/** As Flink prints a tree, where a fraction is a double; but one with more digits than a double keeps them. */
function compactText(json: JsonNode): string {
  switch (json.kind) {
    case "array":
      return `[${json.items.map(compactText).join(",")}]`;
    case "object":
      return `{${Array.from(json.members, ([key, value]) => `${JSON.stringify(key)}:${compactText(value)}`).join(",")}}`;
    case "string":
      return JSON.stringify(json.text);
    case "number": {
      const isShortFraction = /[.e]/i.test(json.text) && json.text.replace(/e.*|\D/gi, "").length <= DOUBLE_DIGITS;
      return isShortFraction && Number.isFinite(Number(json.text)) ? formatDouble(Number(json.text)) : json.text;
    }
    default:
      return json.text;
  }
}
