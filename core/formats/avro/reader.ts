/** Reads what a writer's schema describes as the values of SQL types. Fields are matched by name. */
import { itemTypes } from "../../batch/value-codec.ts";
import { type Field, isNested, quoteName, rowOf, type SqlType, typeName } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { DecodeError } from "../format/decoder.ts";
import { ColumnNames } from "../format/names.ts";
import type { AvroCursor } from "./cursor.ts";
import { DECLINE, Op, programOf, type Step, skipStep, unionStep } from "./program.ts";
import { type AvroReader, type ScalarRules, scalarReader, textOf } from "./scalars.ts";
import { type AvroType, mapValueType } from "./schema.ts";

export interface AvroRules extends ScalarRules {
  /** All the table's, whether or not they are read. */
  readonly columns: readonly Field[];
  /** The fields of a message that hold a row, if the message is an envelope and not the row itself. */
  readonly rowFields?: readonly string[];
}

export interface RecordReader {
  /** The kernel's, which reads the usual records. */
  readonly program: Uint8Array;
  /** Reads any record. */
  read(cursor: AvroCursor): Row;
}

/** A record whose members are in a still more tangled order is left to the slow path. */
const MAX_PASSES = 16;

/** What cannot be read fails only when a record holds it, as a union may never use that branch. */
export function avroRowReader(writer: AvroType, fields: readonly Field[], rules: AvroRules): RecordReader {
  const { read, step } = readerOf(writer, { name: "", type: { ...rowOf(fields), nullable: false } }, rules, 0);
  return { read: read as RecordReader["read"], program: programOf(step) };
}

/** `depth` is how many records lie around the value. */
function readerOf(writer: AvroType, field: Field, rules: AvroRules, depth: number): AvroReader {
  if (writer.kind === "union") {
    const branches = writer.branches.map((branch) => readerOf(branch, field, rules, depth));
    const steps = branches.map(({ step }) => step);
    return { read: (cursor) => cursor.choose(branches).read(cursor), step: unionStep(writer.branches, steps) };
  }
  if (writer.kind === "null" && field.type.nullable) return { read: () => null, step: { op: Op.Null } };
  const reader = isNested(field.type) ? nestedReader(writer, field, rules, depth) : scalarReader(writer, field, rules);
  const wanted = field.name === "" ? "a record" : `${typeName(field.type)}, for the column ${quoteName(field.name)}`;
  return reader ?? refusing(`Avro's ${writer.kind} cannot be read as ${wanted}.`);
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
    const { read, step } = partReader(writer.item, type.element);
    return { read: (cursor) => cursor.items(() => read(cursor)), step: { op: Op.Array, children: [step] } };
  }
  const valueType = mapValueType(type);
  if (writer.kind === "map" && valueType) {
    const { read, step } = partReader(writer.item, valueType);
    return {
      read: (cursor) => [...new Map(cursor.items(() => [textOf(cursor, cursor.sized()), read(cursor)] as const))],
      step: type.kind === "MAP" ? { op: Op.Map, children: [{ op: Op.String }, step] } : DECLINE,
    };
  }
  // Avro's maps take only strings as keys, so the lake formats write any other as a list of its entries.
  const entry = writer.kind === "array" && writer.item.kind === "record" ? writer.item.fields : [];
  if (entry.length === 2 && (type.kind === "MAP" || type.kind === "MULTISET")) {
    const readers = itemTypes(type).map((part, index) => partReader(entry[index].type, part));
    return { read: (cursor) => cursor.items(() => readers.map(({ read }) => read(cursor))), step: DECLINE };
  }
  if (writer.kind !== "record" || type.kind !== "ROW") return undefined;

  const isRow = rules.rowFields ? depth === 1 && rules.rowFields.includes(name) : depth === 0;
  const names = new ColumnNames(isRow ? rules.columns : type.fields);
  const written = writer.fields.map((field) => field.name);
  const matches = names.match(written);
  if (isRow && matches.size === 0 && rules.columns.length > 0) return refusing(names.mismatch(written));
  const lacking = type.fields.find((field) => !field.type.nullable && !matches.has(field.name));
  if (lacking) return refusing(`the Avro schema lacks the column ${quoteName(lacking.name)}, which is NOT NULL.`);
  const members = writer.fields.map((member): Member => {
    const slot = type.fields.findIndex((field) => matches.get(field.name) === member.name);
    if (slot < 0) return { type: member.type, step: skipStep(member.type) };
    const { read, step } = readerOf(member.type, type.fields[slot], rules, depth + 1);
    return { type: member.type, read, step: { ...step, slot } };
  });
  const children = isRow ? members.map(({ step }) => step) : inSlotOrder(members, type.fields.length);
  return {
    read(cursor) {
      const row = new Array<Value>(type.fields.length).fill(null);
      for (const { type, read, step } of members) {
        if (read) row[step.slot as number] = read(cursor);
        else cursor.skip(type);
      }
      return row;
    },
    step: children ? { op: Op.Record, children } : DECLINE,
  };
}

interface Member {
  readonly type: AvroType;
  readonly read?: AvroReader["read"];
  readonly step: Step;
}

/** A ROW's items are appended in its own order, so each pass over the record reads the members whose turn it is. */
function inSlotOrder(members: readonly Member[], slots: number): Step[] | undefined {
  const written = new Set(members.map(({ step }) => step.slot));
  const steps: Step[] = [];
  let next = 0;
  const passMissing = (): void => {
    for (; next < slots && !written.has(next); next++) steps.push({ op: Op.Null, slot: next });
  };
  passMissing();
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    for (const { type, step } of members) {
      steps.push(step.slot === next ? step : skipStep(type));
      if (step.slot === next) next++;
      passMissing();
    }
    if (next === slots) return steps;
    steps.push({ op: Op.Rewind });
  }
  return undefined;
}

function refusing(problem: string): AvroReader {
  return {
    read(cursor) {
      throw new DecodeError(problem, cursor.at);
    },
    step: DECLINE,
  };
}
