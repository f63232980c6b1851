/** The type that some texts show. It is chosen only if it holds every one of them unchanged. */

import { FIXED_SEMANTICS } from "../../types/semantics.ts";
import {
  BIGINT,
  BOOLEAN,
  DATE,
  DOUBLE,
  decimal,
  MAX_DECIMAL_PRECISION,
  quoteName,
  type SqlType,
  STRING,
  timestamp,
  timestampLtz,
} from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { InferredField } from "../format/inference.ts";
import { fitsDouble, isCode, plainNumber, scaleOf } from "./numbers.ts";
import { BadValue, type TextOptions } from "./options.ts";
import { textReader } from "./values.ts";

const NUMBER_WITH_UNIT = /^\p{Sc}? ?[+-]?\d[\d.,]* ?(?:\p{Sc}|%|[a-z]{1,3})?$/u;
const MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*";
const WRITTEN_DATE = new RegExp(
  String.raw`^(?:\d{4}-\d\d-\d\d|(?:\d\d?[/-]\d\d?[/-]|\d\d?[ -]${MONTH}[ -]|${MONTH} \d\d?,? )\d\d)`,
  "i",
);

/** A STRING keeps every value, but one that is mostly numbers or dates will not be sorted and compared as those. */
export function inferredField(
  name: string,
  type: SqlType,
  texts: readonly string[],
  textOptions: TextOptions,
): InferredField {
  if (type !== STRING) return { name, type };
  const areMost = (form: RegExp): boolean => texts.filter((text) => form.test(text)).length * 2 > texts.length;
  const warned = (kind: string, advice: string, isOdd: (text: string) => boolean): InferredField => {
    const example = quoteText(texts.find(isOdd) ?? texts[0]);
    const problem = `The column ${quoteName(name)} looks like ${kind}, but is a STRING and sorts as text, as it holds ${example}.`;
    return { name, type, warning: `${problem} ${advice}` };
  };
  if (areMost(WRITTEN_DATE)) {
    const needsOrder = (["DMY", "MDY"] as const).some((dateOrder) => timeType(texts, { ...textOptions, dateOrder }));
    const advice = needsOrder
      ? `Set '${textOptions.optionName("date-order")}' to 'DMY' or 'MDY'.`
      : "Convert it with TO_DATE or TO_TIMESTAMP.";
    return warned("dates", advice, (text) => !timeType([text], textOptions));
  }
  if (!areMost(NUMBER_WITH_UNIT) || texts.some(isCode)) return { name, type };
  return warned("numbers", "Declare its type, or convert it in a query.", (text) => !numberType([text], textOptions));
}

/** A number with a leading zero is a code, and stays text. */
export function typeOfTexts(all: readonly string[], textOptions: TextOptions): SqlType {
  const texts = [...new Set(all)];
  if (texts.length === 0) return STRING;
  if (texts.every((text) => /^(true|false)$/i.test(text))) return BOOLEAN;
  return (texts.some(isCode) ? undefined : numberType(texts, textOptions)) ?? timeType(texts, textOptions) ?? STRING;
}

export function numberType(padded: readonly string[], textOptions: TextOptions): SqlType | undefined {
  const texts = padded.map((text) => text.trimEnd());
  // A DOUBLE can read `NaN` and `Infinity`, but they may as well be words.
  if (!texts.every((text) => /^[+-]?[\d.,]/.test(text))) return undefined;
  const areWhole = texts.every((text) => /^[+-]?\d+$/.test(text));
  if (areWhole) return firstFitting([BIGINT, decimal(MAX_DECIMAL_PRECISION, 0)], texts, textOptions);
  if (!readsAll(DOUBLE, texts, { ...textOptions, isStrict: false })) return undefined;
  const numbers = texts.map((text) => plainNumber(text, textOptions));
  if (numbers.every(fitsDouble)) return DOUBLE;
  const scale = numbers.reduce((most, number) => Math.max(most, scaleOf(number)), 0);
  return firstFitting(
    [decimal(MAX_DECIMAL_PRECISION, Math.min(scale, MAX_DECIMAL_PRECISION)), DOUBLE],
    texts,
    textOptions,
  );
}

export function timeType(texts: readonly string[], textOptions: TextOptions): SqlType | undefined {
  if (texts.every((text) => !text.includes(":"))) return firstFitting([DATE], texts, textOptions);
  const digits = texts.reduce((most, text) => Math.max(most, /:\d\d[.,](\d+)/.exec(text)?.[1].length ?? 0), 0);
  const hasOffsets = texts.some((text) => /:\d\d([.,]\d+)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)$/i.test(text));
  return firstFitting(
    [(hasOffsets ? timestampLtz : timestamp)(digits > 6 ? 9 : digits > 3 ? 6 : 3)],
    texts,
    textOptions,
  );
}

function firstFitting(
  types: readonly SqlType[],
  texts: readonly string[],
  textOptions: TextOptions,
): SqlType | undefined {
  return types.find((type) => readsAll(type, texts, { ...textOptions, isStrict: true }));
}

function readsAll(type: SqlType, texts: readonly string[], textOptions: TextOptions): boolean {
  const read = textReader(type, textOptions, FIXED_SEMANTICS);
  try {
    return texts.every((text) => read(text) !== null);
  } catch (error) {
    if (error instanceof BadValue) return false;
    throw error;
  }
}
