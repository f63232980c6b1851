/**
 * Functions that look each character up among those of another string. A hash table keeps their time linear.
 *
 *   entry:  code point:u32 | start of its counterpart:u32 (0: the entry is free) | end of its counterpart:u32 | padding
 */
import { scratch } from "../columns/memory";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { has, rowCount } from "../expression/rows";
import { append } from "../expression/transfer";
import { endAt, newVector, setSpan, startAt, strideOf, VectorType, validRowsOf } from "../expression/vector";
import { codePointAt, nextCharacter, previousCharacter } from "./characters";

const CODE_POINT: usize = 0;
const START: usize = 4;
const END: usize = 8;
const ENTRY_BITS = 4;
/** With so many, no two characters of ASCII share a place. */
const LEAST_ENTRIES: usize = 128;
const LONGEST_CHARACTER: u64 = 4;

let entries: usize = 0;
let mask: usize = 0;

/** The character's entry, or the free one where it belongs. */
// @inline
function entryOf(code: u32): usize {
  let place = <usize>(code + (code >> 7) * 0x9e3779b1);
  while (true) {
    const entry = entries + ((place++ & mask) << ENTRY_BITS);
    if (load<usize>(entry, START) === 0 || load<u32>(entry, CODE_POINT) === code) return entry;
  }
}

// @inline
function isListed(at: usize, next: usize): bool {
  return load<usize>(entryOf(codePointAt(at, next)), START) !== 0;
}

/** Pairs each key with the character at its position among the values, or with none. An earlier key wins. */
function fillTable(keys: usize, keysEnd: usize, values: usize, valuesEnd: usize): void {
  const count = max(LEAST_ENTRIES, (<usize>2) << (32 - clz(keysEnd - keys)));
  if (entries === 0 || count > mask + 1) entries = scratch(count << ENTRY_BITS);
  mask = count - 1;
  memory.fill(entries, 0, count << ENTRY_BITS);
  while (keys < keysEnd) {
    const nextKey = nextCharacter(keys, keysEnd);
    const nextValue = values < valuesEnd ? nextCharacter(values, valuesEnd) : values;
    const code = codePointAt(keys, nextKey);
    const entry = entryOf(code);
    if (load<usize>(entry, START) === 0) {
      store<u32>(entry, code, CODE_POINT);
      store<usize>(entry, values, START);
      store<usize>(entry, min(nextValue, values + <usize>LONGEST_CHARACTER), END);
    }
    keys = nextKey;
    values = nextValue;
  }
}

export function trimTexts(live: usize, text: usize, characters: usize, isLeading: bool, isTrailing: bool): usize {
  const result = newVector(VectorType.Text, live);
  entries = 0;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    if (entries === 0 || strideOf(characters) !== 0) {
      fillTable(startAt(characters, row), endAt(characters, row), text, text);
    }
    let start = startAt(text, row);
    let end = endAt(text, row);
    while (isLeading && start < end && isListed(start, nextCharacter(start, end))) start = nextCharacter(start, end);
    while (isTrailing && start < end && isListed(previousCharacter(start, end), end))
      end = previousCharacter(start, end);
    setSpan(result, row, start, end);
  }
  return result;
}

/** `sources` and `targets` count as empty where they are NULL. */
export function translateTexts(live: usize, text: usize, sources: usize, targets: usize): usize {
  const result = newPieces(live);
  entries = 0;
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    if (entries === 0 || (strideOf(sources) | strideOf(targets)) !== 0) {
      const hasSources = has(validRowsOf(sources), row);
      const hasTargets = has(validRowsOf(targets), row);
      fillTable(
        hasSources ? startAt(sources, row) : text,
        hasSources ? endAt(sources, row) : text,
        hasTargets ? startAt(targets, row) : text,
        hasTargets ? endAt(targets, row) : text,
      );
    }
    const end = endAt(text, row);
    let at = startAt(text, row);
    let target = reserve(LONGEST_CHARACTER * <u64>(end - at));
    while (at < end) {
      const next = nextCharacter(at, end);
      const entry = entryOf(codePointAt(at, next));
      const isKept = load<usize>(entry, START) === 0;
      const from = select<usize>(at, load<usize>(entry, START), isKept);
      target = append(target, from, select<usize>(next, load<usize>(entry, END), isKept));
      at = next;
    }
    endPiece(result, row, target);
  }
  return result;
}
