/** Reads a message as the values of SQL types. Fields are matched by name, and a oneof may be read as a ROW of its members. */
import { itemTypes } from "../../batch/value-codec.ts";
import { type Field, isNested, notNull, quoteName, type SqlType, typeName } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { DECLINE, Op } from "../avro/program.ts";
import type { AvroRules } from "../avro/reader.ts";
import { DecodeError } from "../format/decoder.ts";
import { ColumnNames } from "../format/names.ts";
import { withLastValues } from "../rows/map-entries.ts";
import { Absence, Encoding, oneofBit, type ProtoStep, protoProgram } from "./program.ts";
import { type DatumReader, protoScalarReader } from "./scalars.ts";
import { entryFields, isRepeated, memberNames, type ProtoField, type ProtoMessage, wrappedField } from "./schema.ts";
import { type Datum, damaged, fieldsIn, type Occurrence, ProtoCursor, presetOf, tagOf, Wire, wireOf } from "./wire.ts";

export interface ProtoRules extends AvroRules {
  /** Whether a field that could be told to be absent is read as its default all the same. */
  readonly readsDefaults?: boolean;
  /** Whether a repeated field with no values is NULL. */
  readonly isEmptyNull?: boolean;
}

export interface MessageRowReader {
  /** The kernel's, which reads the usual messages that start with the prefix. */
  readonly program: Uint8Array;
  /** Reads any message, from after its prefix. */
  read(bytes: Buffer): Row;
}

/** Finds a member among the fields of its message. */
interface MemberReader {
  read(fields: readonly Occurrence[]): Value;
  readonly step: ProtoStep;
}

/** It ends a message's steps. Its wire type is one that no field has. */
const LAST_STEP: ProtoStep = { op: Op.Decline, tag: 2 ** 32 - 1 };
/** Wrappers that hold each other would never end. */
const MAX_DEPTH = 100;

export function protoRowReader(
  message: ProtoMessage,
  fields: readonly Field[],
  rules: ProtoRules,
  prefix: Uint8Array = new Uint8Array(),
): MessageRowReader {
  const { read, step } = recordReader(message, fields, rules, 0, !rules.rowFields);
  return {
    read: (bytes) => read(fieldsIn(bytes)) as Row,
    program: protoProgram([{ op: Op.Literal, literal: prefix }, step]),
  };
}

/** `isRow` if its fields are some of the table's own. */
function recordReader(
  message: ProtoMessage,
  fields: readonly Field[],
  rules: ProtoRules,
  depth: number,
  isRow = false,
): MemberReader {
  const names = new ColumnNames(isRow ? rules.columns : fields);
  const matches = names.match(memberNames(message));
  if (isRow && matches.size === 0 && rules.columns.length > 0) return refusing(names.mismatch(memberNames(message)));
  const lacking = fields.find(({ name, type }) => !type.nullable && !matches.has(name));
  if (lacking) return refusing(`the Protobuf schema lacks the column ${quoteName(lacking.name)}, which is NOT NULL.`);
  const members = fields.map((column): MemberReader => {
    const name = matches.get(column.name);
    if (name === undefined) return { read: () => null, step: { op: Op.Null } };
    const own = message.fields.find((field) => field.name === name);
    return own ? fieldReader(message, own, column, rules, depth) : oneofReader(message, name, column, rules, depth);
  });
  return {
    read: (found) => members.map(({ read }) => read(found)),
    step: { op: Op.Record, children: inTagOrder(message, members) },
  };
}

/** The kernel must also see the members of a oneof that are not read, as each would clear the others. */
function inTagOrder(message: ProtoMessage, members: readonly MemberReader[]): ProtoStep[] {
  const steps = members.map(({ step }, slot): ProtoStep => ({ ...step, slot }));
  const isRead = ({ number }: ProtoField): boolean => steps.some(({ tag = 0 }) => Math.floor(tag / 8) === number);
  const rivals = message.fields
    .filter((field) => field.oneof !== undefined && !isRead(field))
    .map((field): ProtoStep => ({ op: Op.Null, tag: tagOf(field), oneof: oneofBit(message, field) }));
  const sorted = [...steps, ...rivals, LAST_STEP].sort((a, b) => (a.tag ?? 0) - (b.tag ?? 0));
  return sorted.map((step, index) => ({ ...step, order: Math.max(0, sorted.indexOf(steps[index])) }));
}

function oneofReader(
  message: ProtoMessage,
  name: string,
  column: Field,
  rules: ProtoRules,
  depth: number,
): MemberReader {
  const { type } = column;
  if (type.kind !== "ROW") return refusing(cannotRead("oneof", column));
  const fields = message.fields.filter(({ oneof }) => oneof === name);
  const { read, step } = recordReader({ ...message, fields }, type.fields, rules, depth + 1);
  const isSet = ({ number }: Occurrence): boolean => fields.some((field) => field.number === number);
  return {
    read: (found) => (found.some(isSet) ? read(found) : nullFor(column)),
    step: { ...step, encoding: Encoding.Oneof, absence: type.nullable ? Absence.Null : Absence.Decline },
  };
}

function fieldReader(
  message: ProtoMessage,
  field: ProtoField,
  column: Field,
  rules: ProtoRules,
  depth: number,
): MemberReader {
  if (isRepeated(field)) return repeatedReader(field, column, rules, depth);
  const { read, step } = datumReader(field, column, rules, depth);
  const isPreset = field.label === "implicit" || (rules.readsDefaults === true && field.oneof === undefined);
  const preset = presetOf(field);
  const rivals = message.fields.filter((other) => other !== field && field.oneof && other.oneof === field.oneof);
  const isRival = ({ number }: Occurrence): boolean => rivals.some((rival) => rival.number === number);
  const absence = isPreset ? Absence.Preset : column.type.nullable ? Absence.Null : Absence.Decline;
  return {
    read(found) {
      const own = found.slice(found.findLastIndex(isRival) + 1).filter(({ number }) => number === field.number);
      if (own.length === 0) return isPreset ? read(preset) : nullFor(column);
      const datums = own.map((occurrence) => datumOf(field, occurrence));
      // The last value counts, but the parts of a message are merged.
      return read(field.type.kind === "message" ? Buffer.concat(datums as Buffer[]) : datums[datums.length - 1]);
    },
    step: {
      ...step,
      tag: tagOf(field),
      oneof: oneofBit(message, field),
      ...(typeof preset === "bigint"
        ? { absence, preset }
        : { absence: isPreset && preset.length > 0 ? Absence.Decline : absence }),
    },
  };
}

function datumOf(field: ProtoField, { wire, datum }: Occurrence): Datum {
  if (wire === tagOf(field) % 8) return datum;
  throw damaged(`the field ${quoteName(field.name)} has another wire type`);
}

function repeatedReader(field: ProtoField, column: Field, rules: ProtoRules, depth: number): MemberReader {
  const { name, type } = column;
  const [entry, tag, wire] = [entryFields(field.type), tagOf(field), wireOf(field.type)];
  const isMap = type.kind === "MAP" || type.kind === "MULTISET";
  const item =
    type.kind === "ARRAY"
      ? datumReader(field, { name, type: type.element }, rules, depth + 1)
      : isMap && entry
        ? entryReader(field.type as ProtoMessage, type, rules, depth)
        : undefined;
  if (!item) return refusing(cannotRead(field.label === "map" ? "map" : "repeated field", column));
  const isEmptyNull = rules.isEmptyNull === true && type.nullable;
  const datumsOf = (occurrence: Occurrence): Datum[] => {
    if (occurrence.wire !== Wire.Sized || wire === Wire.Sized) return [datumOf(field, occurrence)];
    const [packed, datums] = [new ProtoCursor(occurrence.datum as Buffer), [] as Datum[]];
    while (!packed.isAtEnd) datums.push(packed.datum(wire));
    return datums;
  };
  const isInKernel = type.kind === "ARRAY" || (type.kind === "MAP" && item.step.op === Op.Record);
  return {
    read(found) {
      const own = found.filter(({ number }) => number === field.number);
      const items = own.flatMap(datumsOf).map((datum) => item.read(datum));
      return own.length === 0 && isEmptyNull ? null : isMap ? withLastValues(items as Row[]) : items;
    },
    step: {
      ...(isInKernel && !field.isGroup
        ? { op: isMap ? Op.Map : Op.Array, children: [{ ...item.step, tag }] }
        : DECLINE),
      tag,
      absence: isEmptyNull ? Absence.Null : Absence.Preset,
    },
  };
}

function entryReader(entry: ProtoMessage, type: SqlType, rules: ProtoRules, depth: number): DatumReader {
  const parts = itemTypes(type).map((part, index) => ({ name: entry.fields[index].name, type: part }));
  const { read, step } = recordReader(entry, parts, rules, depth + 1);
  return { read: (datum) => read(fieldsIn(datum as Buffer)), step };
}

/** Of one value of the field, even if that is repeated. */
function datumReader(field: ProtoField, column: Field, rules: ProtoRules, depth: number): DatumReader {
  const { type } = field;
  const scalar = isNested(column.type) ? undefined : protoScalarReader(type, column, rules);
  if (scalar) return scalar;
  if (type.kind !== "message" || depth > MAX_DEPTH) return refusing(cannotRead(type.kind, column));
  const wrapped = wrappedField(field, column.type);
  const inMessage = ({ read, step }: MemberReader): DatumReader => ({
    read: (datum) => read(fieldsIn(datum as Buffer)),
    step,
  });
  if (column.type.kind === "ROW" && !wrapped) {
    const isRow = depth === 0 && rules.rowFields?.includes(column.name);
    return inMessage(recordReader(type, column.type.fields, rules, depth + 1, isRow));
  }
  if (!wrapped) return refusing(cannotRead(type.kind, column));
  // The wrapper's absence is the NULL, so a list inside it is never one.
  const held = isRepeated(wrapped) ? { ...column, type: notNull(column.type) } : column;
  const inner = fieldReader(type, wrapped, held, rules, depth + 1);
  return inMessage({ read: inner.read, step: { op: Op.Union, children: inTagOrder(type, [inner]) } });
}

function nullFor({ name, type }: Field): null {
  if (type.nullable) return null;
  throw new DecodeError(`the column ${quoteName(name)} is NOT NULL, but has no value here.`, 0);
}

function cannotRead(kind: string, { name, type }: Field): string {
  return `Protobuf's ${kind} cannot be read as ${typeName(type)}, for the column ${quoteName(name)}.`;
}

function refusing(problem: string): { read(): never; step: ProtoStep } {
  return {
    read() {
      throw new DecodeError(problem, 0);
    },
    step: { ...DECLINE, absence: Absence.Decline },
  };
}
