/** The columns and options of a table that declares no columns, by way of its format. */
import { UserError } from "../errors.ts";
import { OptionReader } from "../option-reader.ts";
import type { Field } from "../types/sql-type.ts";
import type { InferredField, SampledFile } from "./format/inference.ts";
import { FORMATS, TABLE_FORMATS } from "./registry.ts";

export interface Inferred {
  readonly fields: readonly Field[];
  /** The source's primary key. The user's own wins. */
  readonly key?: readonly string[];
  /** What the files were found to be, and that nothing may be dropped from later ones. The user's own options win. */
  readonly options: Readonly<Record<string, string>>;
}

export const NOTHING_INFERRED: Inferred = { fields: [], options: {} };

const INFERENCES = new Map(
  Object.entries(FORMATS).flatMap(([name, { inference }]) => (inference ? [[name, inference]] : [])),
);

export function inferFields(
  format: string,
  options: OptionReader,
  files: readonly SampledFile[],
  declared?: readonly Field[],
): Promise<InferredField[]> {
  const inference = INFERENCES.get(format);
  if (inference) return inference.columns(files, options.under(`${format}.`), declared);
  const names = [...TABLE_FORMATS.keys()].filter((name) => INFERENCES.has(name));
  const others = `${names.slice(0, -1).join(", ")} and ${names.at(-1)}`;
  throw new UserError(`The columns of the format '${format}' cannot be inferred, as those of ${others} can.`);
}

/** `stored` are the columns that were inferred from inside the files, and `own` the options that the user wrote. */
export function inferredOptions(stored: readonly Field[], own: Inferred["options"]): Inferred["options"] {
  const reader = new OptionReader(own).under(`${own.format}.`);
  const implied = Object.entries(INFERENCES.get(own.format)?.options ?? {}).flatMap(([name, imply]) => {
    const value = imply(stored, reader);
    return value === undefined ? [] : [[reader.fullName(name), value]];
  });
  const strictness = INFERENCES.get(own.format)?.isLenient ? {} : { [reader.fullName("strict")]: "true" };
  return { ...Object.fromEntries(implied), ...strictness };
}

export function mayBeInferred(option: string): boolean {
  const [, format, name] = /^(\w+)\.(.+)$/.exec(option) ?? [];
  return name === "strict" || Object.hasOwn(INFERENCES.get(format)?.options ?? {}, name);
}
