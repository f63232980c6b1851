/**
 * MD5, SHA-1 and SHA-256. WebAssembly has no instructions for them, but it can hash four rows at once, each in its own
 * lane of the SIMD registers. So every word below is four words, one for each row.
 *
 *   constants:  initial state:u32 × 8 | constant of a round:u32 × 64
 */
import { intAt, setIntAt } from "../columns/column";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { has, rowCount } from "../expression/rows";
import { endAt, startAt } from "../expression/vector";
import { hexDigits, LOWER_A } from "./encodings";

/** The numbers are those in `expression/primitives/digests.ts`. */
const enum Algorithm {
  Md5,
  Sha1,
  Sha256,
}

const LANES = 4;
const STATE_WORDS = 8;
const ROUND_CONSTANTS: usize = 4 * STATE_WORDS;
const BLOCK_BYTES: usize = 64;
const LENGTH_BYTES: usize = 8;
const STATE = memory.data(STATE_WORDS * 16, 16);
/** The block's 16 words, and those that SHA derives from them. */
const SCHEDULE = memory.data(80 * 16, 16);
const ROW_OF_LANE = memory.data(LANES * 4, 4);

// @inline
function wordAt(words: usize, index: i32): v128 {
  return v128.load(words + ((<usize>index) << 4));
}

// @inline
function setWord(words: usize, index: i32, word: v128): void {
  v128.store(words + ((<usize>index) << 4), word);
}

// @inline
function addToState(index: i32, word: v128): void {
  setWord(STATE, index, i32x4.add(wordAt(STATE, index), word));
}

// @inline
function rotateLeft(word: v128, bits: i32): v128 {
  return v128.or(i32x4.shl(word, bits), i32x4.shr_u(word, 32 - bits));
}

// @inline
function xor3(a: v128, b: v128, c: v128): v128 {
  return v128.xor(v128.xor(a, b), c);
}

// @inline
function majority(a: v128, b: v128, c: v128): v128 {
  return v128.bitselect(c, a, v128.xor(a, b));
}

/** A word of the schedule plus the constant of a round. */
// @inline
function inputOf(index: i32, constants: usize, round: i32): v128 {
  return i32x4.add(wordAt(SCHEDULE, index), v128.load32_splat(constants + ((<usize>round) << 2), ROUND_CONSTANTS));
}

/** The first `words` of each digest, in hexadecimal. */
export function digestTexts(live: usize, text: usize, algorithm: i32, constants: usize, words: i32): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; ) {
    let lanes = 0;
    let mostBlocks: usize = 0;
    for (; row < rowCount && lanes < LANES; row++) {
      if (!has(live, row)) continue;
      setIntAt(ROW_OF_LANE, lanes++, row);
      mostBlocks = max(mostBlocks, blocksOf(text, row));
    }
    for (let index = 0; index < STATE_WORDS; index++) setWord(STATE, index, i32x4.splat(intAt(constants, index)));
    for (let block: usize = 0; block < mostBlocks; block++) {
      for (let lane = 0; lane < lanes; lane++) loadBlock(text, lane, block, algorithm !== Algorithm.Md5);
      if (algorithm === Algorithm.Md5) compressMd5(constants);
      else if (algorithm === Algorithm.Sha1) compressSha1(constants);
      else compressSha256(constants);
      for (let lane = 0; lane < lanes; lane++) {
        if (block + 1 === blocksOf(text, intAt(ROW_OF_LANE, lane))) writeDigest(result, lane, words, algorithm);
      }
    }
  }
  return result;
}

/** A text is followed by one set bit, and its last block ends with its length. */
// @inline
function blocksOf(text: usize, row: i32): usize {
  return (endAt(text, row) - startAt(text, row) + LENGTH_BYTES) / BLOCK_BYTES + 1;
}

function loadBlock(text: usize, lane: i32, block: usize, isBigEndian: bool): void {
  const row = intAt(ROW_OF_LANE, lane);
  const length = endAt(text, row) - startAt(text, row);
  const done = block * BLOCK_BYTES;
  const source = startAt(text, row) + min(done, length);
  const left = i8x16.splat(done > length ? -1 : <i8>min(length - done, BLOCK_BYTES));
  const target = SCHEDULE + ((<usize>lane) << 2);
  let places = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
  for (let at: usize = 0; at < BLOCK_BYTES; at += 16) {
    const mark = v128.and(i8x16.eq(places, left), i8x16.splat(-128));
    let bytes = v128.or(v128.and(v128.load(source + at), i8x16.lt_s(places, left)), mark);
    if (isBigEndian) bytes = i8x16.shuffle(bytes, bytes, 3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
    v128.store32_lane(target + 4 * at, bytes, 0);
    v128.store32_lane(target + 4 * at + 16, bytes, 1);
    v128.store32_lane(target + 4 * at + 32, bytes, 2);
    v128.store32_lane(target + 4 * at + 48, bytes, 3);
    places = i8x16.add(places, i8x16.splat(16));
  }
  if (block + 1 !== blocksOf(text, row)) return;
  store<u32>(target + 16 * (isBigEndian ? 15 : 14), length << 3);
  store<u32>(target + 16 * (isBigEndian ? 14 : 15), length >> 29);
}

function writeDigest(result: usize, lane: i32, words: i32, algorithm: i32): void {
  const start = reserve(8 * <u64>words);
  for (let index = 0; index < words; index += 2) {
    const first = <u64>load<u32>(STATE + 16 * index + 4 * lane);
    const second = <u64>load<u32>(STATE + 16 * index + 4 * lane, 16);
    const bytes = algorithm === Algorithm.Md5 ? first | (second << 32) : bswap((first << 32) | second);
    v128.store(start + 8 * <usize>index, hexDigits(i64x2.splat(bytes), LOWER_A));
  }
  endPiece(result, intAt(ROW_OF_LANE, lane), start + 8 * <usize>words);
}

// @inline
function stepOfMd5(constants: usize, round: i32, a: v128, b: v128, c: v128, d: v128, shifts: u32): v128 {
  const quarter = round >> 4;
  let mixed = v128.xor(c, v128.or(b, v128.not(d)));
  let index = 7 * round;
  if (quarter === 0) {
    mixed = v128.bitselect(c, d, b);
    index = round;
  } else if (quarter === 1) {
    mixed = v128.bitselect(b, c, d);
    index = 5 * round + 1;
  } else if (quarter === 2) {
    mixed = xor3(c, d, b);
    index = 3 * round + 5;
  }
  const sum = i32x4.add(i32x4.add(a, inputOf(index & 15, constants, round)), mixed);
  return i32x4.add(b, rotateLeft(sum, (shifts >> (8 * quarter)) & 31));
}

/** Each step has a byte of `shifts` for each quarter of the rounds. */
function compressMd5(constants: usize): void {
  let a = wordAt(STATE, 0);
  let b = wordAt(STATE, 1);
  let c = wordAt(STATE, 2);
  let d = wordAt(STATE, 3);
  for (let round = 0; round < 64; round += 4) {
    a = stepOfMd5(constants, round, a, b, c, d, 0x06040507);
    d = stepOfMd5(constants, round + 1, d, a, b, c, 0x0a0b090c);
    c = stepOfMd5(constants, round + 2, c, d, a, b, 0x0f100e11);
    b = stepOfMd5(constants, round + 3, b, c, d, a, 0x15171416);
  }
  addToState(0, a);
  addToState(1, b);
  addToState(2, c);
  addToState(3, d);
}

function compressSha1(constants: usize): void {
  for (let index = 16; index < 80; index++) {
    const mixed = xor3(wordAt(SCHEDULE, index - 16), wordAt(SCHEDULE, index - 14), wordAt(SCHEDULE, index - 8));
    setWord(SCHEDULE, index, rotateLeft(v128.xor(mixed, wordAt(SCHEDULE, index - 3)), 1));
  }
  let a = wordAt(STATE, 0);
  let b = wordAt(STATE, 1);
  let c = wordAt(STATE, 2);
  let d = wordAt(STATE, 3);
  let e = wordAt(STATE, 4);
  for (let round = 0; round < 80; round++) {
    const mixed = round < 20 ? v128.bitselect(c, d, b) : round >= 40 && round < 60 ? majority(b, c, d) : xor3(b, c, d);
    const next = i32x4.add(i32x4.add(i32x4.add(e, inputOf(round, constants, round / 20)), mixed), rotateLeft(a, 5));
    e = d;
    d = c;
    c = rotateLeft(b, 30);
    b = a;
    a = next;
  }
  addToState(0, a);
  addToState(1, b);
  addToState(2, c);
  addToState(3, d);
  addToState(4, e);
}

function compressSha256(constants: usize): void {
  for (let index = 16; index < 64; index++) {
    const early = wordAt(SCHEDULE, index - 15);
    const late = wordAt(SCHEDULE, index - 2);
    const mixed = i32x4.add(
      xor3(rotateLeft(early, 25), rotateLeft(early, 14), i32x4.shr_u(early, 3)),
      xor3(rotateLeft(late, 15), rotateLeft(late, 13), i32x4.shr_u(late, 10)),
    );
    setWord(SCHEDULE, index, i32x4.add(i32x4.add(wordAt(SCHEDULE, index - 16), wordAt(SCHEDULE, index - 7)), mixed));
  }
  let a = wordAt(STATE, 0);
  let b = wordAt(STATE, 1);
  let c = wordAt(STATE, 2);
  let d = wordAt(STATE, 3);
  let e = wordAt(STATE, 4);
  let f = wordAt(STATE, 5);
  let g = wordAt(STATE, 6);
  let h = wordAt(STATE, 7);
  for (let round = 0; round < 64; round++) {
    const chosen = i32x4.add(i32x4.add(h, inputOf(round, constants, round)), v128.bitselect(f, g, e));
    const first = i32x4.add(chosen, xor3(rotateLeft(e, 26), rotateLeft(e, 21), rotateLeft(e, 7)));
    const second = i32x4.add(majority(b, c, a), xor3(rotateLeft(a, 30), rotateLeft(a, 19), rotateLeft(a, 10)));
    h = g;
    g = f;
    f = e;
    e = i32x4.add(d, first);
    d = c;
    c = b;
    b = a;
    a = i32x4.add(first, second);
  }
  addToState(0, a);
  addToState(1, b);
  addToState(2, c);
  addToState(3, d);
  addToState(4, e);
  addToState(5, f);
  addToState(6, g);
  addToState(7, h);
}
