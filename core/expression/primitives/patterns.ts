import { largestValue } from "../../allowance.ts";
import { columnOf } from "../../batch/values.ts";
import { literalValue } from "../../functions/library/define.ts";
import { compileJavaRegex } from "../../functions/library/java-regex.ts";
import { similarRegex } from "../../functions/library/pattern.ts";
import { Regex } from "../../functions/library/regex.ts";
import type { Call } from "../../types/expression.ts";
import { BYTES } from "../../types/sql-type.ts";
import { byValue } from "./by-value.ts";
import { chain, finds, literalText, type Primitive, type PrimitiveRules, type Rule } from "./primitive.ts";
import { regexProgram } from "./regex-program.ts";
import { constantVector } from "./vector-type.ts";

/** The wildcards of a LIKE pattern, as in `assembly/text/like.ts`. */
const ANY_CHARACTER = 0xfe;
const ANY_RUN = 0xff;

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

const likeWithEscape = byValue([1, 2], ({ args }) => {
  const [pattern = "", escapeCharacter] = [literalText(args[1]), literalText(args[2])];
  const encoded = escapeCharacter?.length === 1 ? encodePattern(pattern, escapeCharacter) : undefined;
  const column = encoded && columnOf(BYTES, [encoded]);
  return column && ((kernel, live, text) => kernel.wasm.matchLike(live, text, constantVector(kernel, column), true));
});

const like: Primitive = ({ wasm }, live, text, pattern) => wasm.matchLike(live, text, pattern, false);

function first(program: Uint8Array, group = 0): Primitive {
  return (kernel, live, text) => kernel.wasm.firstMatches(live, text, kernel.put(program), group > 0);
}

function all(program: Uint8Array, group = 0): Primitive {
  return (kernel, live, text) => kernel.wasm.allMatches(live, text, kernel.put(program), group > 0);
}

function similar({ args: [, pattern, escapeCharacter] }: Call): Primitive | undefined {
  const program = regexProgram(similarRegex(literalText(pattern) ?? "", literalText(escapeCharacter)), 0);
  return program && finds(first(program));
}

/** With a `defaultGroup`, a third argument is the group. A pattern that is empty, malformed or needs backtracking is left to the row function. */
function onRegex(make: (program: Uint8Array, group: number) => Primitive, defaultGroup?: number): Rule {
  return byValue(defaultGroup === undefined ? [1] : [1, 2], ({ args }) => {
    const pattern = literalText(args[1]);
    const regex = pattern ? compileJavaRegex(pattern) : null;
    const group = defaultGroup === undefined ? 0 : Number(literalValue(args[2]) ?? defaultGroup);
    const program =
      regex instanceof Regex && group >= 0 && group <= regex.groupCount ? regexProgram(regex, group) : undefined;
    return program && make(program, group);
  });
}

export const PATTERN_RULES: PrimitiveRules = {
  LIKE: (call, context) => (call.args.length === 2 ? like : likeWithEscape(call, context)),
  "SIMILAR TO": byValue([1, 2], similar),
  REGEXP: onRegex((program) => finds(first(program))),
  REGEXP_REPLACE: onRegex(
    (program) => (kernel, live, text, _pattern, replacement) =>
      kernel.wasm.replaceMatches(live, text, kernel.put(program), replacement, largestValue()),
  ),
  REGEXP_EXTRACT: onRegex(first, 0),
  REGEXP_EXTRACT_ALL: onRegex(all, 1),
  REGEXP_SUBSTR: onRegex(first),
  REGEXP_COUNT: onRegex((program) =>
    chain(all(program), ({ wasm }, live, matches) => wasm.countEntries(live, matches)),
  ),
  REGEXP_INSTR: onRegex(
    (program) => (kernel, live, text) =>
      kernel.wasm.positionsOfPieces(live, text, first(program)(kernel, kernel.wasm.copyRows(live), text)),
  ),
};
