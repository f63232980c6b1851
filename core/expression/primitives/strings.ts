import { childTypes } from "../../types/coercion.ts";
import type { Call } from "../../types/expression.ts";
import { widthOf } from "../../types/physical.ts";
import { isInteger, isString, MAX_LENGTH } from "../../types/sql-type.ts";
import { literalText, type Primitive, type PrimitiveRules } from "./primitive.ts";
import { vectorTypeOf } from "./vector-type.ts";

/** The wildcards of a LIKE pattern, as in `assembly/expression/strings.ts`. */
const ANY_CHARACTER = 0xfe;
const ANY_RUN = 0xff;
const SPACE = 0x20;

/** The rule for a function whose first `count` arguments are strings, and any others integers. */
function onStrings(count: number, primitive: Primitive): (call: Call) => Primitive | undefined {
  return ({ args }) =>
    args.every(({ type }, index) => (index < count ? isString : isInteger)(type)) ? primitive : undefined;
}

const concatenate: Primitive = (kernel, live, ...parts) =>
  kernel.wasm.concatenateTexts(live, kernel.put(Int32Array.from(parts)), parts.length);

function switchCase(firstLetter: string): Primitive {
  return ({ wasm }, live, text) => wasm.switchCase(live, text, firstLetter.charCodeAt(0));
}

function trim({ args: [sides, characters] }: Call): Primitive | undefined {
  const side = literalText(sides);
  const bytes = Buffer.from(literalText(characters) ?? "");
  if (side === undefined || bytes.length !== 1) return undefined;
  return ({ wasm }, live, _side, _characters, text) =>
    wasm.trimByte(live, text, bytes[0], side !== "TRAILING", side !== "LEADING");
}

function trimSpaces(isLeading: boolean, isTrailing: boolean): (call: Call) => Primitive | undefined {
  return ({ args }) =>
    args.length === 1 ? ({ wasm }, live, text) => wasm.trimByte(live, text, SPACE, isLeading, isTrailing) : undefined;
}

/** Undefined for a pattern that misuses its escape character, which is the row function's to report. */
function encodePattern(pattern: string, escapeCharacter: string | undefined): Uint8Array | undefined {
  const bytes: number[] = [];
  const characters = [...pattern];
  for (let index = 0; index < characters.length; index++) {
    const character = characters[index];
    if (character === escapeCharacter) {
      const escaped = characters[++index];
      if (!["%", "_", escapeCharacter].includes(escaped)) return undefined;
      bytes.push(...Buffer.from(escaped));
    } else if (character === "%") {
      if (bytes.at(-1) !== ANY_RUN) bytes.push(ANY_RUN);
    } else {
      bytes.push(...(character === "_" ? [ANY_CHARACTER] : Buffer.from(character)));
    }
  }
  return Uint8Array.from(bytes);
}

function like({ args }: Call): Primitive | undefined {
  const [pattern, escapeCharacter] = [literalText(args[1]), literalText(args[2])];
  if (pattern === undefined || (args.length === 2 ? pattern.includes("\\") : escapeCharacter?.length !== 1)) {
    return undefined;
  }
  const encoded = encodePattern(pattern, escapeCharacter);
  return encoded && ((kernel, live, text) => kernel.wasm.matchLike(live, text, kernel.put(encoded), encoded.length));
}

/** A ROW is a run of bytes like a string, and its field is a piece of it. */
function field({ args: [row, position], type }: Call): Primitive | undefined {
  if (position.kind !== "literal") return undefined;
  const widths = Int32Array.from(childTypes(row.type), widthOf);
  const index = Number(position.value);
  return (kernel, live, rows) => kernel.wasm.fieldOfRows(live, rows, kernel.put(widths), index, vectorTypeOf(type));
}

const substring = onStrings(1, ({ wasm }, live, text, position, length) =>
  wasm.substrings(live, text, position, length ?? wasm.vectorOfLong(BigInt(MAX_LENGTH))),
);

function position(needleIndex: number): (call: Call) => Primitive | undefined {
  return ({ args }) =>
    args.length === 2
      ? ({ wasm }, live, ...texts) => wasm.positionsInTexts(live, texts[1 - needleIndex], texts[needleIndex])
      : undefined;
}

function left({ args: [, count] }: Call): Primitive | undefined {
  if (count.kind !== "literal" || Number(count.value) < 0) return undefined;
  return ({ wasm }, live, text, length) => wasm.substrings(live, text, wasm.vectorOfLong(1n), length);
}

export const STRING_RULES: PrimitiveRules = {
  "||": onStrings(Infinity, concatenate),
  CONCAT: onStrings(Infinity, concatenate),
  CHAR_LENGTH: onStrings(1, ({ wasm }, live, text) => wasm.characterLengths(live, text)),
  UPPER: onStrings(1, switchCase("a")),
  LOWER: onStrings(1, switchCase("A")),
  SUBSTRING: substring,
  LEFT: left,
  POSITION: position(0),
  LOCATE: position(0),
  INSTR: position(1),
  TRIM: trim,
  LTRIM: trimSpaces(true, false),
  RTRIM: trimSpaces(false, true),
  BTRIM: trimSpaces(true, true),
  LIKE: like,
  SPLIT_INDEX: onStrings(2, ({ wasm }, live, text, separator, index) => wasm.splitPieces(live, text, separator, index)),
  REPLACE: onStrings(3, ({ wasm }, live, text, needle, replacement) =>
    wasm.replaceInTexts(live, text, needle, replacement),
  ),
  FIELD: field,
};
