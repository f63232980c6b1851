/** Advice on a name that parsed, but that the binder did not find. Each is a sentence with its leading space, or empty. */
import { didYouMean } from "../../errors.ts";
import type { Identifier } from "../ast/expression.ts";
import { columnAdvice, functionAdvice } from "./foreign-functions.ts";
import { CALL_LIKE_WORDS, keywordLike, NAME_LIKE_WORDS, OPERATOR_WORDS } from "./keywords.ts";

export function unknownColumnAdvice({ name, span }: Identifier, columns: readonly string[]): string {
  const isQuoted = span.end - span.start > name.length;
  if (isQuoted) return didYouMean(name, columns) || " If it is meant as a string, write it in 'single quotes'.";
  return advice(name, columns, NAME_LIKE_WORDS, columnAdvice(name.toUpperCase()));
}

export function unknownFunctionAdvice(name: string, functions: readonly string[]): string {
  const callable = functions.filter((one) => /^\w+$/.test(one) && !OPERATOR_WORDS.includes(one));
  return advice(name, callable, CALL_LIKE_WORDS, functionAdvice(name));
}

function advice(name: string, known: readonly string[], keywords: readonly string[], foreign?: string): string {
  const isOtherCase = known.some((one) => one.toUpperCase() === name.toUpperCase());
  if (foreign && !isOtherCase) return ` ${foreign}`;
  const meant = isOtherCase ? undefined : keywordLike(name, [...known, ...keywords]);
  return meant ? ` Did you mean '${meant}'?` : didYouMean(name, known);
}
