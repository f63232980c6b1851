/** The options that every text format has: they settle what the text alone cannot. */
import type { OptionReader } from "./option-reader.ts";

export interface Spelling {
  /** Whether a space or a `T` follows a timestamp's date. Undefined: either. */
  readonly standard: "SQL" | "ISO-8601" | undefined;
  /** Of a date whose year comes last. */
  readonly dateOrder: "DMY" | "MDY" | undefined;
  /** If it is given, the other of the two may group thousands. */
  readonly decimalSeparator: "." | "," | undefined;
  /** Whether to refuse what a declared column would drop: an unknown name, or digits past its precision. */
  readonly isStrict?: boolean;
  /** The full name of one of the format's options, for messages. */
  optionName(name: string): string;
}

export function spellingOf(options: OptionReader): Spelling {
  return {
    standard: options.choice("timestamp-format.standard", ["SQL", "ISO-8601"]),
    dateOrder: options.choice("date-order", ["DMY", "MDY"]),
    decimalSeparator: options.choice("decimal-separator", [".", ","]),
    isStrict: options.boolean("strict"),
    optionName: (name) => options.fullName(name),
  };
}

/** For text that we made ourselves, which the user's options do not describe. */
export function plainSpelling({ optionName }: Spelling): Spelling {
  return { standard: undefined, dateOrder: undefined, decimalSeparator: undefined, optionName };
}

/** Text that is no value of its type. The message, if there is one, is a sentence of advice. */
export class BadValue extends Error {
  override readonly name: string = "BadValue";
}

/** Under the option `strict`, for a value that its column would change. */
export function inexact(what: string, spelling: Spelling): BadValue {
  const option = spelling.optionName("strict");
  return new BadValue(`It would lose ${what}. Change the type with ALTER TABLE, or set '${option}' to 'false'.`);
}
