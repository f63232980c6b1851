/**
 * A program, which `core/formats/avro/program.ts` compiles from a schema and a table's fields. It is a graph of steps,
 * one for each of the schema's values, whose children lie side by side.
 *
 *   step:  op:i32 | slot:i32 (the field's place among its parent's) | value tag:i32 | null tag:i32 | physical:i32 |
 *          size:i32 | children:i32 (from this step) | child count:i32 | least:i64 | most:i64 | divisor:i64 | factor:i64
 *
 * A union of null and one other type has no step of its own. The tags are the bytes that choose its branches.
 */
const OP: usize = 0;
const SLOT: usize = 4;
const VALUE_TAG: usize = 8;
const NULL_TAG: usize = 12;
export const PHYSICAL: usize = 16;
const SIZE: usize = 20;
const CHILDREN: usize = 24;
const CHILD_COUNT: usize = 28;
export const LEAST: usize = 32;
export const MOST: usize = 40;
export const DIVISOR: usize = 48;
export const FACTOR: usize = 56;
export const STEP_BYTES: usize = 64;

/** In place of a tag or a size. */
export const NONE = -1;

/** As in `core/formats/avro/program.ts`, which says what each does. Those before `String` give a fixed width. */
export const enum Op {
  Long,
  Integer,
  Double,
  Float,
  Boolean,
  Decimal,
  ScaledDecimal,
  IntegerAsDecimal,
  IntegerAsFloating,
  Text,
  String,
  Bytes,
  Enum,
  Array,
  Map,
  Record,
  Null,
  Union,
  Rewind,
  Literal,
  Decline,
}

// @inline
export function opOf(step: usize): i32 {
  return load<i32>(step, OP);
}

/** NONE if the value is passed over. */
// @inline
export function slotOf(step: usize): i32 {
  return load<i32>(step, SLOT);
}

// @inline
export function valueTagOf(step: usize): i32 {
  return load<i32>(step, VALUE_TAG);
}

// @inline
export function nullTagOf(step: usize): i32 {
  return load<i32>(step, NULL_TAG);
}

/** Of a `fixed` or a Literal. NONE if a length precedes the bytes. */
// @inline
export function sizeOf(step: usize): i32 {
  return load<i32>(step, SIZE);
}

/** Of a Literal, its bytes. */
// @inline
export function firstChildOf(step: usize): usize {
  return step + <usize>load<i32>(step, CHILDREN);
}

/** Of its children. */
// @inline
export function stepCountOf(step: usize): i32 {
  return load<i32>(step, CHILD_COUNT);
}

// @inline
export function childrenEndOf(step: usize): usize {
  return firstChildOf(step) + <usize>stepCountOf(step) * STEP_BYTES;
}

/** 0 if there is none. */
// @inline
export function childOf(step: usize, index: i64): usize {
  return <u64>index < <u64>stepCountOf(step) ? firstChildOf(step) + <usize>index * STEP_BYTES : 0;
}
