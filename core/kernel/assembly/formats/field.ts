/**
 * What a decoder looks for: a tree of fields, whose children lie side by side. The root is a ROW
 * of the columns that are read.
 *
 *   kind:i32 | physical:i32 | flags:i32 | precision:i32 | scale:i32 | name:u32 | name bytes:u32 |
 *   children:u32 | child count:i32 | required children:i32 | trail:u32 (json-members.ts) |
 *   found:u32 (where a member lies: its item in its column, or its value in an envelope) | builder (table.ts) | name count:i32 |
 *   is met:bool (whether the ROW being read has had this member)
 *
 * A name is followed by its lower case and its upper case. The root has more names than children: the
 * columns that are not read follow those that are.
 */
import { zeroedScratch } from "../columns/memory";

const KIND: usize = 0;
const PHYSICAL: usize = 4;
const FLAGS: usize = 8;
const PRECISION: usize = 12;
const SCALE: usize = 16;
export const NAME: usize = 20;
export const NAME_BYTES: usize = 24;
const CHILDREN: usize = 28;
const CHILD_COUNT: usize = 32;
export const REQUIRED_CHILDREN: usize = 36;
export const TRAIL: usize = 40;
export const FOUND: usize = 44;
export const BUILDER: usize = 48;
export const NAME_COUNT: usize = 72;
export const IS_MET: usize = 76;
export const FIELD_BYTES: usize = 80;

/** As in `core/kernel/fields.ts`. The kinds before `String` have a fixed width. */
export const enum Kind {
  Integer,
  Decimal,
  Floating,
  Boolean,
  Date,
  Time,
  Timestamp,
  String,
  Array,
  Map,
  Row,
  Other,
  Variant,
}

/** As in `core/kernel/fields.ts`. */
export const enum Flag {
  /** A record must have it, if only as a null. */
  Required = 1,
  NotNull = 2,
  /** What may stand between a date and its time. */
  TakesSpace = 4,
  TakesT = 8,
  /** Which timestamps need no time zone's rules. */
  TakesLocal = 16,
  TakesOffset = 32,
  DecimalComma = 64,
  /** Debezium's spellings: times as numbers, and decimals in Base64. */
  TakesEpoch = 128,
  TakesBase64 = 256,
  /** A JSON string may hold the value's ordinary spelling. */
  TakesQuoted = 512,
  /** A member of a ROW that is passed over, and left NULL. */
  Unread = 1024,
  /** What a column would drop is declined: an unknown name, a leading zero, or digits past its precision. */
  Strict = 2048,
  /** A ROW's members are found as `core/formats/format/names.ts` finds them, and not only by their exact names. */
  MatchesNames = 4096,
  /** A column of a changelog's primary key, if all of those are read. */
  Key = 8192,
  /** With `TakesEpoch`, a timestamp counts milliseconds whatever its precision. */
  CountsMillis = 16384,
  /** The JSON is a VARIANT's, so an object that is read as a STRING keeps its spelling. */
  OfVariant = 32768,
}

export function newFields(count: i32): usize {
  return zeroedScratch(<usize>count * FIELD_BYTES);
}

/** The children are defined first. */
export function defineField(
  fields: usize,
  index: i32,
  kind: i32,
  physical: i32,
  flags: i32,
  precision: i32,
  scale: i32,
  name: usize,
  nameBytes: usize,
  children: usize,
  childCount: i32,
): void {
  const field = fields + <usize>index * FIELD_BYTES;
  store<i32>(field, kind, KIND);
  store<i32>(field, physical, PHYSICAL);
  store<i32>(field, flags, FLAGS);
  store<i32>(field, precision, PRECISION);
  store<i32>(field, scale, SCALE);
  store<usize>(field, name, NAME);
  store<usize>(field, nameBytes, NAME_BYTES);
  store<usize>(field, children, CHILDREN);
  store<i32>(field, childCount, CHILD_COUNT);
  store<i32>(field, childCount, NAME_COUNT);
  let required = 0;
  for (let i = 0; i < childCount; i++) required += <i32>has(childAt(field, i), Flag.Required);
  store<i32>(field, required, REQUIRED_CHILDREN);
}

/** The later ones remain only as names. */
export function keepChildren(row: usize, count: i32): void {
  store<i32>(row, count, CHILD_COUNT);
}

// @inline
export function kindOf(field: usize): i32 {
  return load<i32>(field, KIND);
}

// @inline
export function physicalOfField(field: usize): i32 {
  return load<i32>(field, PHYSICAL);
}

// @inline
export function has(field: usize, flag: i32): bool {
  return (load<i32>(field, FLAGS) & flag) !== 0;
}

// @inline
export function precisionOf(field: usize): i32 {
  return load<i32>(field, PRECISION);
}

// @inline
export function scaleOf(field: usize): i32 {
  return load<i32>(field, SCALE);
}

// @inline
export function childCountOf(field: usize): i32 {
  return load<i32>(field, CHILD_COUNT);
}

// @inline
export function childAt(field: usize, index: i32): usize {
  return load<usize>(field, CHILDREN) + <usize>index * FIELD_BYTES;
}
