/** The `json` format, and what the changelog formats share with it. */
import { UserError } from "../../errors.ts";
import { withoutUnread } from "../../plan/members.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, isNumeric, type SqlType } from "../../types/sql-type.ts";
import { charsetOf } from "../format/charset.ts";
import type { FormatDefinition } from "../format/format.ts";
import { Flag, kernelField, kernelRecord, spellingFlags } from "../format/kernel-fields.ts";
import type { OptionReader } from "../format/option-reader.ts";
import { inserted, recordDecoder } from "../format/records.ts";
import { type Spelling, spellingOf } from "../format/spelling.ts";
import { type JsonWriting, jsonEncoder, jsonWritingOf } from "./encoder.ts";
import { isInArray, jsonRecords } from "./records.ts";
import { checkJsonType, rowReader } from "./values.ts";

export interface JsonOptions {
  readonly spelling: Spelling;
  readonly charset: string | undefined;
  readonly ignoresErrors: boolean;
  readonly writing: JsonWriting;
}

export function jsonOptionsOf(options: OptionReader, fields: readonly Field[]): JsonOptions {
  for (const { name, type } of fields) checkJsonType(name, type);
  const [spelling, charset] = [spellingOf(options), charsetOf(options)];
  return {
    spelling,
    charset,
    writing: jsonWritingOf(options, spelling, charset),
    ignoresErrors: options.boolean("ignore-parse-errors") ?? false,
  };
}

/** A decimal comma and a leading zero occur only inside strings, so the kernel leaves those to TypeScript. */
export function jsonFlags(type: SqlType, spelling: Spelling, timeZone: string): number {
  const flags = spellingFlags(type, spelling, timeZone);
  return flags & (Flag.DecimalComma | Flag.Strict) && isNumeric(type)
    ? flags & ~Flag.DecimalComma
    : flags | Flag.TakesQuoted;
}

export const json: FormatDefinition = (options, fields) => {
  const { spelling, charset, ignoresErrors, writing } = jsonOptionsOf(options, fields);
  const failsOnMissingField = options.boolean("fail-on-missing-field") ?? false;
  options.ignore(["decode.json-parser.enabled"], "there is one parser");
  if (failsOnMissingField && ignoresErrors) {
    const [one, other] = [options.fullName("fail-on-missing-field"), options.fullName("ignore-parse-errors")];
    throw new UserError(`The options '${one}' and '${other}' cannot both be true.`);
  }
  return {
    isChangelog: false,
    charset,
    encoder: (framing) => jsonEncoder(fields, writing, framing),
    decoder(target) {
      const { columns, members, otherColumns = [], timeZone } = target;
      const declared = spelling.isStrict ? [...fields, ...otherColumns] : fields;
      const read = columns.map((index) => withoutUnread(fields[index], members));
      const readRow = rowReader(read, { ...semanticsOf(target), spelling, failsOnMissingField }, declared);
      const required = failsOnMissingField ? Flag.Required : 0;
      const flagsOf = (type: SqlType): number => jsonFlags(type, spelling, timeZone) | required;
      return recordDecoder({
        columns: read.map((field, at) => ({ ...kernelField(field, flagsOf), type: fields[columns[at]].type })),
        record: kernelRecord(declared, columns, spelling),
        isChangelog: false,
        ignoresErrors,
        nextRecord: jsonRecords((record, forgive) => inserted(readRow(record, forgive)), options.fullName("charset")),
        kernelReader: (kernel, root) => (address, maxRows, context) => {
          const inArray = isInArray(context);
          return inArray === undefined ? address : kernel.wasm.decodeJson(root, address, maxRows, inArray);
        },
      });
    },
  };
};
