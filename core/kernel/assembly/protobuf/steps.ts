/**
 * A program, which `core/formats/protobuf/program.ts` compiles. It is a tree of steps, each of which begins as one of
 * Avro's does, and converts its value in the same way.
 *
 *   step:  Avro's (avro/steps.ts) | tag:u64 | encoding:i64 | absence:i64 | oneof:u64 (a bit that its members share) |
 *          order:i64 | preset:u64 | datum:u64 | stamp:u64
 *
 * A datum is a number as the wire has it, or a span of bytes: `start:u32 | end:u32`. In reading, a message's children
 * are sorted by their tags and end with one that no field has, and the `order` of the nth is the child for the nth slot.
 */
import { firstChildOf, stepCountOf } from "../avro/steps";

const TAG: usize = 64;
const ENCODING: usize = 72;
const ABSENCE: usize = 80;
const ONEOF: usize = 88;
const ORDER: usize = 96;
/** The datum of a field that a message lacks, or the number of an enum's symbol. */
export const PRESET: usize = 104;
/** What the scan with this stamp found. */
export const DATUM: usize = 112;
export const STAMP: usize = 120;
export const STEP_BYTES: usize = 128;

export const enum Wire {
  Varint = 0,
  Fixed64 = 1,
  Sized = 2,
  Fixed32 = 5,
}

/** As in `core/formats/protobuf/program.ts`, which says what each is. */
export const enum Encoding {
  Int64,
  Int32,
  Uint32,
  Uint64,
  Sint32,
  Sint64,
  Timestamp,
  Date,
  TimeOfDay,
  Oneof,
}

/** As there too. */
export const enum Absence {
  Null,
  Preset,
  Decline,
  NullOrZero,
}

// @inline
export function tagOf(step: usize): u32 {
  return load<u32>(step, TAG);
}

// @inline
export function encodingOf(step: usize): i32 {
  return load<i32>(step, ENCODING);
}

// @inline
export function absenceOf(step: usize): i32 {
  return load<i32>(step, ABSENCE);
}

// @inline
export function oneofOf(step: usize): u64 {
  return load<u64>(step, ONEOF);
}

// @inline
export function stepsEndOf(step: usize): usize {
  return firstChildOf(step) + <usize>stepCountOf(step) * STEP_BYTES;
}

// @inline
export function stepOfSlot(message: usize, slot: i32): usize {
  const first = firstChildOf(message);
  return first + load<usize>(first + <usize>slot * STEP_BYTES, ORDER) * STEP_BYTES;
}
