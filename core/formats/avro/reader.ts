/** Reads what a writer's schema describes as the values of SQL types. Fields are matched by name. */
import { type Field, isNested, quoteName, rowOf, type SqlType, typeName } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { DecodeError } from "../format/decoder.ts";
import { ColumnNames } from "../format/names.ts";
import type { AvroCursor } from "./cursor.ts";
import { type AvroReader, type ScalarRules, scalarReader, textOf } from "./scalars.ts";
import { type AvroType, mapValueType } from "./schema.ts";

export interface AvroRules extends ScalarRules {
  /** All the table's, whether or not they are read. */
  readonly columns: readonly Field[];
  /** The fields of a message that hold a row, if the message is an envelope and not the row itself. */
  readonly rowFields?: readonly string[];
}

/** What cannot be read fails only when a record holds it, as a union may never use that branch. */
export function avroRowReader(
  writer: AvroType,
  fields: readonly Field[],
  rules: AvroRules,
): (cursor: AvroCursor) => Row {
  const record = { name: "", type: { ...rowOf(fields), nullable: false } };
  return readerOf(writer, record, rules, 0) as (cursor: AvroCursor) => Row;
}

/** `depth` is how many records lie around the value. */
function readerOf(writer: AvroType, field: Field, rules: AvroRules, depth: number): AvroReader {
  if (writer.kind === "union") {
    const branches = writer.branches.map((branch) => readerOf(branch, field, rules, depth));
    return (cursor) => cursor.choose(branches)(cursor);
  }
  if (writer.kind === "null" && field.type.nullable) return () => null;
  const read = isNested(field.type) ? nestedReader(writer, field, rules, depth) : scalarReader(writer, field, rules);
  const wanted = field.name === "" ? "a record" : `${typeName(field.type)}, for the column ${quoteName(field.name)}`;
  return read ?? refusing(`Avro's ${writer.kind} cannot be read as ${wanted}.`);
}

function nestedReader(
  writer: AvroType,
  { name, type }: Field,
  rules: AvroRules,
  depth: number,
): AvroReader | undefined {
  const partReader = (item: AvroType, partType: SqlType): AvroReader =>
    readerOf(item, { name, type: partType }, rules, depth + 1);
  if (writer.kind === "array" && type.kind === "ARRAY") {
    const read = partReader(writer.item, type.element);
    return (cursor) => cursor.items(() => read(cursor));
  }
  const valueType = mapValueType(type);
  if (writer.kind === "map" && valueType) {
    const read = partReader(writer.item, valueType);
    return (cursor) => [...new Map(cursor.items(() => [textOf(cursor, cursor.sized()), read(cursor)] as const))];
  }
  if (writer.kind !== "record" || type.kind !== "ROW") return undefined;

  const isRow = rules.rowFields ? depth === 1 && rules.rowFields.includes(name) : depth === 0;
  const names = new ColumnNames(isRow ? rules.columns : type.fields);
  const written = writer.fields.map((field) => field.name);
  const matches = names.match(written);
  if (isRow && matches.size === 0 && rules.columns.length > 0) return refusing(names.mismatch(written));
  const lacking = type.fields.find((field) => !field.type.nullable && !matches.has(field.name));
  if (lacking) return refusing(`the Avro schema lacks the column ${quoteName(lacking.name)}, which is NOT NULL.`);
  const steps = writer.fields.map((member) => {
    const index = type.fields.findIndex((field) => matches.get(field.name) === member.name);
    const read = index < 0 ? undefined : readerOf(member.type, type.fields[index], rules, depth + 1);
    return { index, type: member.type, read };
  });
  return (cursor) => {
    const row = new Array<Value>(type.fields.length).fill(null);
    for (const step of steps) {
      if (step.read) row[step.index] = step.read(cursor);
      else cursor.skip(step.type);
    }
    return row;
  };
}

function refusing(problem: string): AvroReader {
  return (cursor) => {
    throw new DecodeError(problem, cursor.at);
  };
}
