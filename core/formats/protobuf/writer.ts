/** Writes the values of SQL types as a message. Fields are matched by name, and one that has no column is left out. */
import { type ByteWriter, itemTypes } from "../../batch/value-codec.ts";
import { UserError } from "../../errors.ts";
import { physicalOf } from "../../types/physical.ts";
import { type Field, quoteName, typeName } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { DECLINE, Op } from "../avro/program.ts";
import { writeBytes } from "../avro/writer.ts";
import type { Encoder } from "../format/encoder.ts";
import { ColumnNames } from "../format/names.ts";
import { programEncoder, type Wrapper } from "../rows/program-encoder.ts";
import { Absence, Encoding, oneofBit, type ProtoStep, protoProgram } from "./program.ts";
import { bytesOf, type DatumWriter, protoScalarWriter, refusal } from "./scalar-writers.ts";
import { entryFields, isRepeated, memberNames, type ProtoField, type ProtoMessage, wrappedField } from "./schema.ts";
import { type Datum, presetOf, tagOf, Wire, wireOf, writeDatum, writeField } from "./wire.ts";

export interface ProtoWriting {
  /** Set if a NULL that a field cannot hold is written as its default, with this for a string. Otherwise it is an error. */
  readonly nullText?: string;
  /** What precedes each message. */
  readonly prefix?: Uint8Array;
  readonly wrap?: Wrapper;
}

/** Writes a member with its tag, as often as it occurs. */
interface MemberWriter {
  write(output: ByteWriter, value: Value): void;
  readonly step: ProtoStep;
  /** Of a message, in the order of its columns. */
  readonly members?: readonly MemberWriter[];
}

/** The room that the kernel gets for a column, beyond what its bytes earn it. A row that needs more takes the slow path. */
const COLUMN_BYTES = 32;
const MARGIN_BYTES = 128;
const MAX_DEPTH = 100;
/** Stands for any row. */
const THE_ROW: Row = [];

/** `fields` are those of the whole message. Throws a UserError if it cannot hold them. */
export function protoEncoder(message: ProtoMessage, fields: readonly Field[], writing: ProtoWriting): Encoder {
  const { prefix = new Uint8Array(), wrap = (row) => row } = writing;
  const record = recordWriter(message, fields, writing, 0);
  const messages = [1, -1].map((weight): ProtoStep => {
    const children = [{ op: Op.Literal, literal: prefix }, ...stepsOf(record, wrap(THE_ROW, weight))];
    return { op: Op.Record, children };
  });
  const columns = Math.max(fields.length, ...(record.members ?? []).map(({ members = [] }) => members.length));
  return programEncoder(
    protoProgram(messages),
    MARGIN_BYTES + COLUMN_BYTES * columns,
    "encodeProtobuf",
    (output, row, weight) => {
      writeBytes(output, prefix);
      record.write(output, wrap(row, weight));
    },
  );
}

/** The steps that write a message, as columns and the literals around them. */
function stepsOf({ members = [] }: MemberWriter, record: Row): ProtoStep[] {
  return inTagOrder(members).map((member) => {
    if (record === THE_ROW) return member.step;
    const value = record[member.step.slot as number];
    if (value === THE_ROW) return { op: Op.Record, tag: member.step.tag, children: stepsOf(member, THE_ROW) };
    return { op: Op.Literal, literal: bytesOf((output) => member.write(output, value)) };
  });
}

/** As other writers have them, so that equal keys have equal bytes. */
function inTagOrder(members: readonly MemberWriter[]): MemberWriter[] {
  return members.toSorted((a, b) => (a.step.tag ?? 0) - (b.step.tag ?? 0));
}

/** Writes the message's fields, without a tag or a length of its own. */
function recordWriter(
  message: ProtoMessage,
  columns: readonly Field[],
  writing: ProtoWriting,
  depth: number,
): MemberWriter {
  const matches = new ColumnNames(columns).match(memberNames(message));
  const members = columns.map((column, slot): MemberWriter => {
    const name = matches.get(column.name);
    if (name === undefined) throw new UserError(`The message ${message.name} has no field ${quoteName(column.name)}.`);
    const own = message.fields.find((field) => field.name === name);
    const writer = own ? fieldWriter(own, column, writing, depth) : oneofWriter(message, name, column, writing, depth);
    const oneof = oneofBit(message, own ?? (message.fields.find((field) => field.oneof === name) as ProtoField));
    return { ...writer, step: { ...writer.step, slot, oneof, physical: physicalOf(column.type) } };
  });
  const needed = message.fields.find(
    ({ name, label }) => label === "required" && ![...matches.values()].includes(name),
  );
  if (needed)
    throw new UserError(`The table has no column for ${quoteName(needed.name)}, which ${message.name} requires.`);
  const ordered = inTagOrder(members);
  const oneofs = columns.map(({ name }) => message.fields.find((field) => field.name === matches.get(name))?.oneof);
  // The kernel takes a ROW's items as they come.
  const isInOrder = ordered.every((member, index) => member === members[index]);
  return {
    write(output, value) {
      const row = value as Row;
      const set = oneofs.map((oneof, slot) => (row[slot] === null ? undefined : oneof));
      const second = set.findIndex((oneof, slot) => oneof !== undefined && set.indexOf(oneof) < slot);
      if (second >= 0) throw refusal(columns[second], `a second member of the oneof ${quoteName(set[second] ?? "")}`);
      for (const { write, step } of ordered) write(output, row[step.slot as number]);
    },
    step: isInOrder ? { op: Op.Record, children: members.map(({ step }) => step) } : DECLINE,
    members,
  };
}

function oneofWriter(
  message: ProtoMessage,
  name: string,
  column: Field,
  writing: ProtoWriting,
  depth: number,
): MemberWriter {
  if (column.type.kind !== "ROW") throw refusal(column, typeName(column.type));
  const fields = message.fields.filter(({ oneof }) => oneof === name);
  const { write, step } = recordWriter({ ...message, fields }, column.type.fields, writing, depth + 1);
  return {
    write: (output, value) => (value === null ? undefined : write(output, value)),
    step: { ...step, tag: tagOf(fields[0]), encoding: Encoding.Oneof },
  };
}

function fieldWriter(field: ProtoField, column: Field, writing: ProtoWriting, depth: number): MemberWriter {
  const takesNull = field.label === "optional" || (writing.nullText !== undefined && field.label !== "required");
  const isImplicit = field.label === "implicit";
  const own = isRepeated(field) ? repeatedWriter(field, column, writing, depth) : undefined;
  const { write, step, members } = own ?? taggedWriter(field, datumWriter(field, column, writing, depth), isImplicit);
  const absences = takesNull ? [Absence.Null, Absence.NullOrZero] : [Absence.Decline, Absence.Preset];
  // In a wrapper that must be there, a NULL is the absence of its value.
  const inWrapper = takesNull || step.op !== Op.Union ? undefined : step.children?.[0];
  return {
    write(output, value) {
      if (value !== null || inWrapper?.absence === Absence.Null) write(output, value);
      else if (!takesNull) throw refusal(column, "NULL");
    },
    step: { ...step, absence: absences[Number(isImplicit && field.type.kind !== "message")] },
    members,
  };
}

function taggedWriter(field: ProtoField, { write, step, members }: MessageWriter, omitsZero: boolean): MemberWriter {
  const [tag, { number }] = [tagOf(field), field];
  const isZero = (datum: Datum): boolean => (typeof datum === "bigint" ? datum === 0n : datum.length === 0);
  return {
    write(output, value) {
      const datum = write(value);
      if (omitsZero && field.type.kind !== "message" && isZero(datum)) return;
      writeField(output, { number, wire: tag % 8, datum });
    },
    step: { ...(field.isGroup ? DECLINE : step), tag },
    members,
  };
}

function repeatedWriter(field: ProtoField, column: Field, writing: ProtoWriting, depth: number): MemberWriter {
  const { name, type } = column;
  const [entry, wire] = [entryFields(field.type), wireOf(field.type)];
  if (type.kind !== "ARRAY") {
    if (!entry || (type.kind !== "MAP" && type.kind !== "MULTISET")) throw refusal(column, typeName(type));
    const parts = itemTypes(type).map((part, index) => ({ name: entry[index].name, type: part }));
    const { write, step } = taggedWriter(
      field,
      inMessage(recordWriter(field.type as ProtoMessage, parts, writing, depth + 1)),
      false,
    );
    const hasText = writing.nullText ? parts.map((_, index) => entry[index].type.kind === "string") : [];
    const filled = (pair: Row): Row =>
      pair.map((part, index) => part ?? (hasText[index] ? (writing.nullText ?? "") : null));
    return {
      write: (output, value) => (value as Row[]).forEach((pair) => void write(output, filled(pair))),
      step:
        step.op === Op.Record && !hasText.includes(true)
          ? { op: Op.Map, tag: step.tag, children: [step] }
          : { ...DECLINE, tag: step.tag },
    };
  }
  const element = { name, type: type.element };
  const item = datumWriter(field, element, writing, depth + 1);
  const holdsNull = item.step.op === Op.Union && item.step.children?.[0].absence === Absence.Null;
  const datumOf = (value: Value): Datum => {
    if (value !== null || holdsNull) return item.write(value);
    if (writing.nullText === undefined) throw refusal(column, "a NULL element");
    return field.type.kind === "string" ? Buffer.from(writing.nullText) : presetOf(field);
  };
  const each = taggedWriter(field, { write: datumOf, step: item.step }, false);
  const child = { ...each.step, absence: Absence.Decline, physical: physicalOf(type.element) };
  return {
    write(output, value) {
      const items = value as Row;
      if (!field.isPacked || items.length === 0) return items.forEach((one) => void each.write(output, one));
      const datum = bytesOf((packed) => items.forEach((one) => void writeDatum(packed, wire, datumOf(one))));
      writeField(output, { number: field.number, wire: Wire.Sized, datum });
    },
    step: { op: Op.Array, tag: field.isPacked ? tagOf(field, Wire.Sized) : child.tag, children: [child] },
  };
}

type MessageWriter = DatumWriter & Pick<MemberWriter, "members">;

function inMessage({ write, step, members }: MemberWriter): MessageWriter {
  return { write: (value) => bytesOf((output) => write(output, value)), step, members };
}

/** Of one value of the field, even if that is repeated. */
function datumWriter(field: ProtoField, column: Field, writing: ProtoWriting, depth: number): MessageWriter {
  const { type } = field;
  const scalar = protoScalarWriter(type, column);
  if (scalar) return scalar;
  const wrapped = depth < MAX_DEPTH && wrappedField(field, column.type);
  if (wrapped) {
    const { write, step } = fieldWriter(wrapped, column, writing, depth + 1);
    return inMessage({ write, step: { op: Op.Union, children: [{ ...step, physical: physicalOf(column.type) }] } });
  }
  if (type.kind !== "message" || column.type.kind !== "ROW") throw refusal(column, typeName(column.type));
  return inMessage(recordWriter(type, column.type.fields, writing, depth + 1));
}
