import { largestValue } from "../../allowance.ts";
import type { Call } from "../../types/expression.ts";
import { isString, MAX_LENGTH } from "../../types/sql-type.ts";
import { Outcome, rowsWhere } from "./comparisons.ts";
import { always, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { textVector, VectorType } from "./vector-type.ts";

export const concatenate: Primitive = (kernel, live, ...parts) =>
  kernel.wasm.concatenateTexts(live, kernel.put(Int32Array.from(parts)), parts.length);

function switchCase(firstLetter: string): Rule {
  return always(({ wasm }, live, text) => wasm.switchCase(live, text, firstLetter.charCodeAt(0)));
}

function trimming(side: string | undefined): Primitive {
  return (kernel, live, text, characters = textVector(kernel, " ")) =>
    kernel.wasm.trimTexts(live, text, characters, side !== "TRAILING", side !== "LEADING");
}

function trim({ args: [side] }: Call): Primitive {
  const primitive = trimming(literalText(side));
  return (kernel, live, _side, characters, text) => primitive(kernel, live, text, characters);
}

function padding(isLeft: boolean): Rule {
  return always(({ wasm }, live, text, length, pad) => wasm.padTexts(live, text, length, pad, isLeft, largestValue()));
}

const position: Primitive = ({ wasm }, live, needle, text, from = wasm.vectorOfLong(1n)) =>
  wasm.positionsInTexts(live, text, needle, from, wasm.vectorOfLong(1n), false);

function splitIndex({ args: [, separator] }: Call): Primitive {
  if (isString(separator.type))
    return ({ wasm }, live, text, divider, index) => wasm.splitPieces(live, text, divider, index);
  return (kernel, live, text, code, index) => {
    const rows = rowsWhere(kernel, rowsWhere(kernel, live, code, Outcome.Greater, 0n), code, Outcome.Less, 256n);
    return kernel.wasm.splitPieces(rows, text, kernel.wasm.charactersOfCodes(rows, code), index);
  };
}

const choice: Primitive = (kernel, live, index, ...choices) =>
  choices.reduce(
    (result, text, at) =>
      kernel.wasm.withRowsFrom(result, text, rowsWhere(kernel, live, index, Outcome.Equal, BigInt(at + 1))),
    kernel.wasm.blankVector(VectorType.Text),
  );

function classTest(wantsLetters: boolean): Rule {
  return ({ args: [{ type }] }) =>
    isString(type) ? ({ wasm }, live, text) => wasm.areAllOfClass(live, text, wantsLetters) : undefined;
}

export const STRING_RULES: PrimitiveRules = {
  "||": always(concatenate),
  CONCAT: always(concatenate),
  CONCAT_WS: always((kernel, live, separator, ...parts) =>
    kernel.wasm.joinTexts(live, separator, kernel.put(Int32Array.from(parts)), parts.length, largestValue()),
  ),
  UPPER: switchCase("a"),
  LOWER: switchCase("A"),
  INITCAP: always(({ wasm }, live, text) => wasm.capitalizeWords(live, text)),
  TRIM: trim,
  LTRIM: always(trimming("LEADING")),
  RTRIM: always(trimming("TRAILING")),
  BTRIM: always(trimming("BOTH")),
  SUBSTRING: always(({ wasm }, live, text, from, length = wasm.vectorOfLong(BigInt(MAX_LENGTH))) =>
    wasm.substrings(live, text, from, length),
  ),
  LEFT: always(({ wasm }, live, text, count) => wasm.endsOfTexts(live, text, count, true)),
  RIGHT: always(({ wasm }, live, text, count) => wasm.endsOfTexts(live, text, count, false)),
  LPAD: padding(true),
  RPAD: padding(false),
  OVERLAY: always(({ wasm }, live, text, placed, from, length = wasm.characterLengths(live, placed)) =>
    wasm.overlayTexts(live, text, placed, from, length),
  ),
  REPLACE: always(({ wasm }, live, text, needle, replacement) =>
    wasm.replaceInTexts(live, text, needle, replacement, largestValue()),
  ),
  TRANSLATE: always(({ wasm }, live, text, from, to) => wasm.translateTexts(live, text, from, to)),
  REPEAT: always(({ wasm }, live, text, count) => wasm.repeatTexts(live, text, count, largestValue())),
  REVERSE: always(({ wasm }, live, text) => wasm.reverseTexts(live, text)),
  CHR: always(({ wasm }, live, code) => wasm.charactersOfCodes(live, code)),
  ELT: always(choice),
  CHAR_LENGTH: always(({ wasm }, live, text) => wasm.characterLengths(live, text)),
  POSITION: always(position),
  LOCATE: always(position),
  INSTR: always(({ wasm }, live, text, needle, from = wasm.vectorOfLong(1n), occurrence = wasm.vectorOfLong(1n)) =>
    wasm.positionsInTexts(live, text, needle, from, occurrence, true),
  ),
  STARTSWITH: always(({ wasm }, live, text, affix) => wasm.haveAffixes(live, text, affix, true)),
  ENDSWITH: always(({ wasm }, live, text, affix) => wasm.haveAffixes(live, text, affix, false)),
  ASCII: always(({ wasm }, live, text) => wasm.firstBytes(live, text)),
  IS_ALPHA: classTest(true),
  IS_DIGIT: classTest(false),
  SPLIT_INDEX: splitIndex,
};
