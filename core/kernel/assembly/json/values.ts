/** Functions of the spans that `paths.ts` finds, which are JSON that has been checked. */
import { bytesBefore, findByte } from "../expression/bytes";
import { endPiece, newPieces, reserve } from "../expression/pieces";
import { addIf, decline, has, noRows, rowCount } from "../expression/rows";
import { endAt, setSpan, startAt } from "../expression/vector";
import { isPlainNumber, printValue, Style } from "../formats/json-print";
import { copyUnescaped, isContainer } from "../formats/json-syntax";
import { byteAt, Char, DECLINED, matches, unusualBytes } from "../formats/text";

/** The numbers are those in `expression/primitives/json.ts`. */
const enum Kind {
  Null = 1,
  Boolean = 2,
  Number = 4,
  String = 8,
  Array = 16,
  Object = 32,
}

// @inline
function kindAt(at: usize): i32 {
  const byte = byteAt(at);
  if (byte === Char.Quote) return Kind.String;
  if (byte < Char.OpenBracket) return Kind.Number;
  if (isContainer(at)) return byte === Char.OpenBrace ? Kind.Object : Kind.Array;
  return byte === Char.N ? Kind.Null : Kind.Boolean;
}

/** The live rows whose value is of one of the kinds. */
export function rowsOfJsonKinds(live: usize, values: usize, kinds: i32): usize {
  const rows = noRows();
  for (let row = 0; row < rowCount; row++) {
    if (has(live, row)) addIf(rows, row, (kindAt(startAt(values, row)) & kinds) !== 0);
  }
  return rows;
}

/** The text of each scalar. Outside a VARIANT, it declines a number that Flink would print in another way. */
export function textsOfJson(live: usize, values: usize, isVariant: bool): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(values, row);
    const end = endAt(values, row);
    const kind = kindAt(start);
    if (!isVariant && kind === Kind.Number && !isPlainNumber(start, end)) decline(live, row);
    else if (kind !== Kind.String) setSpan(result, row, start, end);
    else if (findByte(start, end, <u8>Char.Backslash) === end) setSpan(result, row, start + 1, end - 1);
    else endPiece(result, row, copyUnescaped(reserve(end - start), start + 1, end - 1));
  }
  return result;
}

/** Each value as `formats/json-print.ts` prints it. */
export function printJson(live: usize, values: usize, isVariant: bool): usize {
  const result = newPieces(live);
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    const start = startAt(values, row);
    const end = endAt(values, row);
    // A number's digits must not run on into the next value.
    const after = load<u8>(end);
    store<u8>(end, 0);
    const printed = printValue(reserve(end - start), start, isVariant ? Style.Variant : Style.Function);
    store<u8>(end, after);
    if (printed === DECLINED) decline(live, row);
    else endPiece(result, row, printed);
  }
  return result;
}

/** Declines the texts that need an escape in a JSON string. With `isStrict`, a slash and all but ASCII do too. */
export function declineEscaped(live: usize, text: usize, isStrict: bool): void {
  for (let row = 0; row < rowCount; row++) {
    if (!has(live, row)) continue;
    for (let at = startAt(text, row), end = endAt(text, row); at < end; at += 16) {
      const block = v128.load(at);
      const others = isStrict
        ? v128.or(unusualBytes(block), matches(block, Char.Slash))
        : i8x16.lt_u(block, i8x16.splat(<i8>Char.Space));
      const escaped = v128.or(v128.or(matches(block, Char.Quote), matches(block, Char.Backslash)), others);
      if ((i8x16.bitmask(escaped) & bytesBefore(at, end)) !== 0) decline(live, row);
    }
  }
}
