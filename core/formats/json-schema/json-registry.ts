/** JSON whose schemas are kept in a Schema Registry. It is read as `json` is, but a time may be a count, and a map a list. */
import { Flag, kernelField } from "../../kernel/fields.ts";
import { SHORT_TIMESTAMP_PRECISION } from "../../types/physical.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, isString, isTimestamp, type SqlType } from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { readDebeziumTime } from "../cdc/debezium-times.ts";
import { PLAIN } from "../confluent/envelopes.ts";
import { registryDefinition } from "../confluent/registry-format.ts";
import { ColumnNames } from "../format/names.ts";
import { jsonFlags } from "../json/json.ts";
import { type JsonNode, parseTree, skipSpace, unexpected } from "../json/tree.ts";
import { type JsonRules, memberOf, rowReader } from "../json/values.ts";
import { withLastValues } from "../rows/map-entries.ts";
import { inserted, type KernelMessageReader } from "../rows/records.ts";
import type { DecodedTable } from "../rows/table.ts";
import { BadValue, kernelRecord, textOptionsOf } from "../text/options.ts";
import { checkUtf8 } from "../text/values.ts";
import { jsonSchemaEncoder } from "./encoder.ts";
import { countedBy, entryShapes, parseJsonSchema, type Shape } from "./schema.ts";
import { entryFields, jsonSchemaFields, jsonSchemaOf } from "./types.ts";

export const jsonRegistry = registryDefinition(
  {
    type: "JSON",
    fieldsOf: (schema, bareName) => jsonSchemaFields(parseJsonSchema(schema), bareName),
    create(options, { fields }) {
      const textOptions = textOptionsOf(options);
      return {
        derive: () => jsonSchemaOf(fields),
        encoder: (schema, prefix) => jsonSchemaEncoder(parseJsonSchema(schema), fields, prefix),
        decoder(target, read) {
          const flagsOf = (type: SqlType): number => jsonFlags(type, textOptions, target.timeZone) | countFlags(type);
          const rules = { ...semanticsOf(target), textOptions, failsOnMissingField: false };
          return {
            columns: read.map((field) => kernelField(field, flagsOf)),
            record: kernelRecord(fields, target.columns, textOptions),
            readerOf(schema) {
              const root = parseJsonSchema(schema);
              const isBare = root.kind !== "object" && root.kind !== "any" && fields.length === 1;
              const shapes = isBare ? new Map([[fields[0].name, root]]) : shapesByColumn(root, fields);
              const counts = new Map(read.flatMap((field) => countsIn(field, shapes.get(field.name))));
              const readRow = rowReader(read, withSchemaForms(rules, counts), fields);
              const isUsual =
                !isBare && read.every(({ type }) => hasTextKeys(type)) && [...counts.values()].every(isUsualCount);
              return {
                read(bytes) {
                  const json = wholeValue(bytes, options.fullName("charset"));
                  if (isBare) return inserted(readRow(objectOf([[fields[0].name, json]]), false));
                  return json.kind === "null" ? [] : inserted(readRow(json, false));
                },
                kernelReader: (table) => (isUsual ? objectReader(table) : () => false),
              };
            },
          };
        },
      };
    },
  },
  PLAIN,
);

/** The time that a number stands for, and the title that gives its unit. */
interface Count {
  readonly type: SqlType;
  readonly shape: Shape;
}

function countFlags(type: SqlType): number {
  const isShort = isTimestamp(type) && type.precision <= SHORT_TIMESTAMP_PRECISION;
  return isShort || type.kind === "DATE" ? Flag.TakesEpoch | Flag.CountsMillis : 0;
}

/** The kernel takes a date for days, and a timestamp for milliseconds. */
function isUsualCount({ type, shape }: Count): boolean {
  const { what, precision } = countedBy(shape) ?? {};
  return (what === "Date") === (type.kind === "DATE") && precision === 3;
}

function hasTextKeys(type: SqlType): boolean {
  if (type.kind === "ROW") return type.fields.every((field) => hasTextKeys(field.type));
  if (type.kind === "MAP") return isString(type.key) && hasTextKeys(type.value);
  return type.kind !== "ARRAY" || hasTextKeys(type.element);
}

function shapesByColumn(shape: Shape | undefined, fields: readonly Field[]): Map<string, Shape | undefined> {
  const properties = shape?.properties();
  const matches = new ColumnNames(fields).match(properties?.keys() ?? []);
  return new Map(Array.from(matches, ([column, name]) => [column, properties?.get(name)?.shape]));
}

/** By their paths, as JSON's readers spell those. */
function countsIn({ name, type }: Field, shape: Shape | undefined): [string, Count][] {
  if (!shape) return [];
  if (type.kind === "ROW") {
    const shapes = shapesByColumn(shape, type.fields);
    return type.fields.flatMap((field) =>
      countsIn({ ...field, name: `${name}.${field.name}` }, shapes.get(field.name)),
    );
  }
  if (type.kind === "ARRAY") return countsIn({ name: `${name}[]`, type: type.element }, shape.items());
  if (type.kind === "MAP" || type.kind === "MULTISET") {
    const shapes = entryShapes(shape) ?? [undefined, shape.items()];
    return pathsOfEntry(name, type).flatMap((part, index) => countsIn(part, shapes[index]));
  }
  return isTime(type) && countedBy(shape) ? [[name, { type, shape }]] : [];
}

function pathsOfEntry(name: string, map: SqlType): Field[] {
  return entryFields(map).map(({ type }, index) => ({ name: name + ["[key]", "[]"][index], type }));
}

const isTime = (type: SqlType): boolean => isTimestamp(type) || type.kind === "DATE" || type.kind === "TIME";

function withSchemaForms(plain: JsonRules, counts: ReadonlyMap<string, Count>): JsonRules {
  const special: JsonRules["special"] = ({ name, type }) => {
    if (type.kind === "MAP" || type.kind === "MULTISET") return entriesReader(pathsOfEntry(name, type), rules);
    const title = counts.get(name)?.shape.notes.title;
    const described = objectOf(title ? [["name", { kind: "string", text: String(title), offset: 0 }]] : []);
    // With no title it counts milliseconds, and must not be next to 1970.
    const column = isTimestamp(type) && !title ? { ...type, precision: Math.min(3, type.precision) } : type;
    return (json) =>
      json.kind === "number"
        ? readDebeziumTime(json, column, described, { timestamp: undefined, time: undefined }, plain.textOptions)
        : undefined;
  };
  const rules: JsonRules = { ...plain, special };
  return rules;
}

/** Of a map that is a list of entries. Only a map with strings for keys may be an object instead. */
function entriesReader(parts: readonly Field[], rules: JsonRules): (json: JsonNode) => Row[] | undefined {
  const read = rowReader(parts, rules);
  return (json) => {
    if (json.kind === "object" && isString(parts[0].type)) return undefined;
    if (json.kind !== "array" || json.items.some(({ kind }) => kind !== "object")) throw new BadValue();
    const NULL: JsonNode = { kind: "null", text: "null", offset: json.offset };
    const partsOf = (item: JsonNode): JsonNode =>
      objectOf(["key", "value"].map((member, index) => [parts[index].name, memberOf(item, member) ?? NULL]));
    return withLastValues(json.items.map((item) => read(partsOf(item), false)));
  };
}

function objectOf(members: readonly (readonly [string, JsonNode])[]): JsonNode {
  return { kind: "object", members: new Map(members), offset: 0 };
}

function wholeValue(bytes: Buffer, charsetOption: string): JsonNode {
  checkUtf8(bytes, 0, bytes.length, charsetOption);
  const { value, end } = parseTree(bytes, skipSpace(bytes, 0));
  if (skipSpace(bytes, end) < bytes.length) throw unexpected(bytes, skipSpace(bytes, end), "the end of the message");
  return value;
}

function objectReader({ kernel: { wasm }, root }: DecodedTable): KernelMessageReader {
  const { decodeJson, tableRows, truncateTable } = wasm;
  return (start, end) => {
    const rows = tableRows();
    if (start < end && decodeJson(root, start, rows + 1, false) >>> 0 === end) return true;
    truncateTable(root, rows);
    return false;
  };
}
