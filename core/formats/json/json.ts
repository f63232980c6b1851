/** The `json` format, and what the changelog formats share with it. */

import { UserError } from "../../errors.ts";
import { Flag, kernelField } from "../../kernel/fields.ts";
import type { OptionReader } from "../../option-reader.ts";
import { withoutUnread } from "../../plan/members.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, isNumeric, type SqlType } from "../../types/sql-type.ts";
import { charsetOf } from "../format/charset.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { inserted, recordDecoder } from "../rows/records.ts";
import { kernelRecord, type TextOptions, textFlags, textOptionsOf } from "../text/options.ts";
import { type JsonWriting, jsonEncoder, jsonWritingOf } from "./encoder.ts";
import { jsonInference } from "./inference.ts";
import { isInArray, jsonRecords } from "./records.ts";
import { checkJsonType, rowReader } from "./values.ts";

export interface JsonOptions {
  readonly textOptions: TextOptions;
  readonly charset: string | undefined;
  readonly ignoresErrors: boolean;
  readonly writing: JsonWriting;
}

export function jsonOptionsOf(options: OptionReader, fields: readonly Field[]): JsonOptions {
  for (const { name, type } of fields) checkJsonType(name, type);
  const [textOptions, charset] = [textOptionsOf(options), charsetOf(options)];
  return {
    textOptions,
    charset,
    writing: jsonWritingOf(options, textOptions, charset),
    ignoresErrors: options.boolean("ignore-parse-errors") ?? false,
  };
}

/** A decimal comma and a leading zero occur only inside strings, so the kernel leaves those to TypeScript. */
export function jsonFlags(type: SqlType, textOptions: TextOptions, timeZone: string): number {
  const flags = textFlags(type, textOptions, timeZone);
  return flags & (Flag.DecimalComma | Flag.Strict) && isNumeric(type)
    ? flags & ~Flag.DecimalComma
    : flags | Flag.TakesQuoted;
}

export const json: FormatDefinition = {
  create: jsonFormat,
  extension: "json",
  isPositional: false,
  holdsVariants: true,
  inference: jsonInference,
  upload: {
    mediaTypes: ["application/x-ndjson", "application/json"],
    pattern: /^(?:application|text)\/(?:x-)?(?:json|ndjson|jsonl|jsonlines|json-lines)$/,
  },
};

function jsonFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const { textOptions, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
  const failsOnMissingField = options.boolean("fail-on-missing-field") ?? false;
  options.ignore(["decode.json-parser.enabled"], "there is one parser");
  if (failsOnMissingField && ignoresErrors) {
    const [one, other] = [options.fullName("fail-on-missing-field"), options.fullName("ignore-parse-errors")];
    throw new UserError(`The options '${one}' and '${other}' cannot both be true.`);
  }
  return {
    kind: "row",
    isChangelog: false,
    onBadValue: ignoresErrors ? "null" : undefined,
    charset,
    encoder: (framing) => jsonEncoder(fields, writing, framing),
    decoder(target) {
      const { columns, members, otherColumns = [], timeZone } = target;
      const declared = textOptions.isStrict ? [...fields, ...otherColumns] : fields;
      const read = columns.map((index) => withoutUnread(fields[index], members));
      const readRow = rowReader(read, { ...semanticsOf(target), textOptions, failsOnMissingField }, declared);
      const required = failsOnMissingField ? Flag.Required : 0;
      const flagsOf = (type: SqlType): number => jsonFlags(type, textOptions, timeZone) | required;
      return recordDecoder({
        columns: read.map((field, at) => ({ ...kernelField(field, flagsOf), type: fields[columns[at]].type })),
        record: kernelRecord(declared, columns, textOptions),
        isChangelog: false,
        ignoresErrors,
        nextRecord: jsonRecords((record, onError) => inserted(readRow(record, onError)), options.fullName("charset")),
        kernelReader:
          ({ kernel, root }) =>
          (address, maxRows, context) => {
            const inArray = isInArray(context);
            return inArray === undefined ? address : kernel.wasm.decodeJson(root, address, maxRows, inArray);
          },
      });
    },
  };
}
