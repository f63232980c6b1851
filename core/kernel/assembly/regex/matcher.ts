/**
 * Runs the program that RE2 compiles a regular expression to. It backtracks, but takes each choice only once at each
 * place in the text, so the time for all the matches of a text is linear in its length.
 *
 *   program:      first bytes:set | first instruction:u32 | count of choices:u32 | padding | instruction... | range...
 *   instruction:  set | operation:i32 | next:u32 | argument:u32 | second argument:u32
 *   set:          16 bytes, where bit h of byte l says whether it holds the ASCII character 16h + l
 *   range:        first code point:u32 | last code point:u32
 *   frame:        instruction:u32 (0: a capture to undo) | first place or the capture:u32 | last place or its value:u32
 *
 * Instructions and ranges are known by their offsets in the program.
 */
import { scratch } from "../columns/memory";
import { bytesBefore } from "../expression/bytes";
import { codePointAt, nextCharacter } from "../text/characters";

const FIRST_INSTRUCTION: usize = 16;
const CHOICE_COUNT: usize = 20;
const OPERATION: usize = 16;
const NEXT: usize = 20;
const ARGUMENT: usize = 24;
const SECOND_ARGUMENT: usize = 28;
const RANGE_BYTES: usize = 8;
const FIRST_PLACE: usize = 4;
const LAST_PLACE: usize = 8;
const FRAME_BYTES: usize = 12;

/** The numbers of both are those in `expression/primitives/regex-program.ts`. */
const enum Operation {
  /** One of its set, or of the ranges between its arguments. */
  Character,
  /** Tries the next instruction, and then its argument. The second argument is the choice's number. */
  Choice,
  /** A choice whose next instruction is a character that leads back to it. */
  Repeat,
  /** Notes the start of the wanted group for an argument of 0, and its end for 1. */
  Capture,
  /** Needs all the conditions of its argument. */
  Assertion,
  Match,
  Fail,
}

const enum Condition {
  LineStart = 1,
  LineEnd = 2,
  TextStart = 4,
  TextEnd = 8,
  WordBoundary = 16,
  NoWordBoundary = 32,
}

const STACK_BYTES: usize = FRAME_BYTES << 13;
/** It bounds the memory and the time of one text. */
const MOST_TRIES: u64 = 1 << 22;
const LINE_FEED = 0x0a;
const CAPTURES = memory.data(8, 4);

let program: usize = 0;
let stack: usize = 0;
/** A byte for each choice and place, which is set once that has been tried. */
let tried: usize = 0;
let triedBytes: usize = 0;
let triedStride: usize = 0;
let textStart: usize = 0;
let textEnd: usize = 0;
let searchFrom: usize = 0;

export let matchStart: usize = 0;
export let matchEnd: usize = 0;
/** Set if the text needs more room than the matcher has. It then finds no more matches. */
export let isTooHard = false;

export function beginRegex(newProgram: usize): void {
  program = newProgram;
  stack = scratch(STACK_BYTES);
  triedBytes = 0;
}

export function beginText(start: usize, end: usize): void {
  textStart = start;
  textEnd = end;
  searchFrom = start;
  triedStride = end - start + 1;
  const bytes = <u64>triedStride * load<u32>(program, CHOICE_COUNT);
  isTooHard = bytes > MOST_TRIES;
  if (isTooHard) return;
  if (bytes > triedBytes) {
    triedBytes = 2 * <usize>bytes;
    tried = scratch(triedBytes);
  }
  for (let at: usize = 0; at < <usize>bytes; at += 16) v128.store(tried + at, i64x2.splat(0));
}

/** 0 if the group took no part in the match. */
// @inline
export function groupStart(): usize {
  return load<usize>(CAPTURES);
}

// @inline
export function groupEnd(): usize {
  return load<usize>(CAPTURES, 4);
}

/** One bit for each of the next 16 bytes that is in the set. */
// @inline
function membersAt(set: usize, at: usize): i32 {
  const bytes = v128.load(at);
  const columns = i8x16.swizzle(v128.load(set), v128.and(bytes, i8x16.splat(0x0f)));
  const bits = i8x16.swizzle(i8x16(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0), i8x16.shr_u(bytes, 4));
  return i8x16.bitmask(i8x16.ne(v128.and(columns, bits), i8x16.splat(0)));
}

/** The next place where a match may start. Any character beyond ASCII may, and so may the end. */
// @inline
function nextStart(at: usize): usize {
  for (; at < textEnd; at += 16) {
    const starts = membersAt(program, at) | i8x16.bitmask(i8x16.ge_u(v128.load(at), i8x16.splat(-64)));
    if (starts !== 0) return min(at + <usize>ctz(starts), textEnd);
  }
  return textEnd;
}

/** As in Java, the search goes on from the end of a match, and from one character later if that was empty. */
export function findMatch(): bool {
  if (searchFrom > textStart && searchFrom <= textEnd && !isTooHard) {
    // What was tried beyond the last match has failed, but what was tried at its end may have led to it.
    const choices = load<usize>(program, CHOICE_COUNT);
    for (let choice: usize = 0; choice < choices; choice++) store<u8>(triedAt(choice, searchFrom), 0);
  }
  for (let at = searchFrom; at <= textEnd && !isTooHard; at++) {
    if (at > textStart) at = nextStart(at);
    if (!matchesAt(at)) continue;
    matchStart = at;
    searchFrom = matchEnd > at ? matchEnd : nextCharacter(at, textEnd);
    return true;
  }
  return false;
}

// @inline
function triedAt(choice: usize, at: usize): usize {
  return tried + choice * triedStride + (at - textStart);
}

// @inline
function push(top: usize, instruction: usize, first: usize, last: usize): usize {
  store<usize>(top, instruction);
  store<usize>(top, first, FIRST_PLACE);
  store<usize>(top, last, LAST_PLACE);
  return top + FRAME_BYTES;
}

function matchesAt(at: usize): bool {
  const base = program;
  const end = textEnd;
  const bottom = stack;
  let top = bottom;
  let instruction = base + load<usize>(base, FIRST_INSTRUCTION);
  store<u64>(CAPTURES, 0);
  while (true) {
    const operation = load<i32>(instruction, OPERATION);
    const argument = load<usize>(instruction, ARGUMENT);
    const next = base + load<usize>(instruction, NEXT);
    let goesOn = true;
    if (operation === Operation.Character) {
      const byte = <u32>load<u8>(at);
      if (byte < 0x80 || at === end) {
        goesOn = at++ < end && ((<u32>load<u8>(instruction + (byte & 0x0f)) >> (byte >> 4)) & 1) !== 0;
      } else {
        const after = nextCharacter(at, end);
        goesOn = isInRanges(codePointAt(at, after), base + argument, base + load<usize>(instruction, SECOND_ARGUMENT));
        at = after;
      }
    } else if (operation === Operation.Match) {
      matchEnd = at;
      return true;
    } else if (top === bottom + STACK_BYTES) {
      isTooHard = true;
      return false;
    } else if (operation <= Operation.Repeat) {
      const mark = triedAt(load<usize>(instruction, SECOND_ARGUMENT), at);
      goesOn = load<u8>(mark) === 0;
      if (goesOn) {
        store<u8>(mark, 1);
        const last = operation === Operation.Repeat ? skipRun(next, at, mark) : at;
        top = push(top, base + argument, at, last);
        at = last;
      }
    } else if (operation === Operation.Capture) {
      const capture = CAPTURES + (argument << 2);
      top = push(top, 0, capture, load<usize>(capture));
      store<usize>(capture, at);
    } else {
      goesOn = operation === Operation.Assertion && (<i32>argument & ~conditionsAt(at)) === 0;
    }
    instruction = next;

    while (!goesOn) {
      if (top === bottom) return false;
      const frame = top - FRAME_BYTES;
      const first = load<usize>(frame, FIRST_PLACE);
      instruction = load<usize>(frame);
      at = load<usize>(frame, LAST_PLACE);
      goesOn = instruction !== 0;
      if (!goesOn) store<usize>(first, at);
      if (goesOn && at > first) store<usize>(frame, at - 1, LAST_PLACE);
      else top = frame;
    }
  }
}

/** Takes a Repeat over all the ASCII characters of a set that lead to places where it has not been tried. */
// @inline
function skipRun(set: usize, at: usize, mark: usize): usize {
  for (let run = 16; run === 16; at += <usize>run, mark += <usize>run) {
    const marks = v128.load(mark, 1);
    run = ctz(~(membersAt(set, at) & i8x16.bitmask(i8x16.eq(marks, i8x16.splat(0))) & bytesBefore(at, textEnd)));
    const passed = i8x16.lt_s(i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15), i8x16.splat(<i8>run));
    v128.store(mark, v128.or(marks, passed), 1);
  }
  return at;
}

function isInRanges(code: u32, first: usize, end: usize): bool {
  while (first < end) {
    const middle = first + ((end - first) / (2 * RANGE_BYTES)) * RANGE_BYTES;
    if (code < load<u32>(middle)) end = middle;
    else if (code > load<u32>(middle, 4)) first = middle + RANGE_BYTES;
    else return true;
  }
  return false;
}

// @inline
function isWordByte(byte: i32): bool {
  return <u32>((byte | 0x20) - 0x61) < 26 || <u32>(byte - 0x30) < 10 || byte === 0x5f;
}

function conditionsAt(at: usize): i32 {
  const before = at === textStart ? LINE_FEED : <i32>load<u8>(at - 1);
  const after = at === textEnd ? LINE_FEED : <i32>load<u8>(at);
  return (
    (at === textStart ? Condition.TextStart : 0) |
    (at === textEnd ? Condition.TextEnd : 0) |
    (before === LINE_FEED ? Condition.LineStart : 0) |
    (after === LINE_FEED ? Condition.LineEnd : 0) |
    (isWordByte(before) === isWordByte(after) ? Condition.NoWordBoundary : Condition.WordBoundary)
  );
}
