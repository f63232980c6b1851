/** Rows as JSON objects, byte for byte as Flink writes them, so that a message's key hashes the same. */
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import { type Field, INT, isInterval, isNested, isNumeric, quoteName, type SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { type Encoder, type Framing, recordEnd } from "../format/encoder.ts";
import { ByteFlag, type Envelope, escapingOf, type Part, templateEncoder } from "../text/assemble.ts";
import { inCharset } from "../text/charset-encoder.ts";
import type { TextOptions } from "../text/options.ts";
import { columnWriter, type Style, simpleWriter, type ValueWriter } from "../text/value-writer.ts";

export interface JsonWriting extends Style {
  readonly charset: string | undefined;
  readonly omitsNulls: boolean;
  readonly nullKeys: "FAIL" | "DROP" | "LITERAL";
  readonly nullKeyLiteral: string;
  readonly nullKeyOption: string;
}

/** What stands around a row's object. */
export type Envelopes = Readonly<Record<"insert" | "delete", Envelope>>;

const NO_ENVELOPES: Envelopes = { insert: ["", ""], delete: ["", ""] };
const FIRST_OF_FOUR_BYTES = 0xf0;

const STRING_ESCAPING = escapingOf({
  quote: '"'.charCodeAt(0),
  bareLengths: [0, -1],
  ruleOf(byte) {
    if (byte >= FIRST_OF_FOUR_BYTES) return { flags: ByteFlag.StartsSurrogates | ByteFlag.Changes };
    const text = jsonString(String.fromCharCode(byte)).slice(1, -1);
    return text.length > 1 ? { text } : {};
  },
});

export function jsonWritingOf(
  options: OptionReader,
  textOptions: TextOptions,
  charset: string | undefined,
): JsonWriting {
  return {
    charset,
    separator: textOptions.standard === "ISO-8601" ? "T" : " ",
    hasPlainDecimals: options.boolean("encode.decimal-as-plain-number") ?? false,
    omitsNulls: options.boolean("encode.ignore-null-fields") ?? false,
    nullKeys: options.choice("map-null-key.mode", ["FAIL", "DROP", "LITERAL"]) ?? "FAIL",
    nullKeyLiteral: options.text("map-null-key.literal") ?? "null",
    nullKeyOption: options.fullName("map-null-key.mode"),
  };
}

export function jsonEncoder(
  fields: readonly Field[],
  writing: JsonWriting,
  framing: Framing,
  envelopes: Envelopes = NO_ENVELOPES,
): Encoder {
  const around = ([opening, closing]: Envelope): Envelope => [`${opening}{`, `}${closing}${recordEnd(framing)}`];
  const parts = fields.map(({ name, type }): Part => {
    const write = isQuoted(type) ? simpleWriter(type, writing) : valueWriter(name, type, writing);
    return {
      label: `${jsonString(name)}:`,
      nullText: writing.omitsNulls ? undefined : "null",
      escaping: isQuoted(type) ? STRING_ESCAPING : null,
      putText: columnWriter(type, writing, write),
    };
  });
  const template = { insert: around(envelopes.insert), delete: around(envelopes.delete), separator: ",", parts };
  return inCharset(templateEncoder(template), writing.charset);
}

function isQuoted(type: SqlType): boolean {
  return !(isNested(type) || isNumeric(type) || isInterval(type) || type.kind === "BOOLEAN");
}

function jsonString(text: string): string {
  return JSON.stringify(text).replace(/\\(?:u(....)|.)|[\ud800-\udfff]/g, (found, unit: string | undefined) => {
    const hex = found.length === 1 ? found.charCodeAt(0).toString(16) : unit;
    return hex === undefined ? found : `\\u${hex.toUpperCase()}`;
  });
}

function valueWriter(column: string, type: SqlType, writing: JsonWriting): ValueWriter {
  const itemWriter = (itemType: SqlType): ((item: Value) => string) => {
    const write = valueWriter(column, itemType, writing);
    return (item) => (item === null ? "null" : write(item));
  };
  if (type.kind === "ARRAY") {
    const write = itemWriter(type.element);
    return (value) => `[${(value as Row).map(write).join(",")}]`;
  }
  if (type.kind === "ROW") {
    const members = type.fields.map((field) => ({
      label: `${jsonString(field.name)}:`,
      write: itemWriter(field.type),
    }));
    return (value) => {
      const texts = (value as Row).flatMap((item, index) =>
        item === null && writing.omitsNulls ? [] : members[index].label + members[index].write(item),
      );
      return `{${texts.join(",")}}`;
    };
  }
  if (type.kind === "MAP" || type.kind === "MULTISET") {
    const write = itemWriter(type.kind === "MAP" ? type.value : INT);
    return (value) => {
      const members = Array.from(namedEntries(value as Row[], column, writing));
      return `{${members.map(([key, item]) => `${jsonString(key)}:${write(item)}`).join(",")}}`;
    };
  }
  const write = simpleWriter(type, writing);
  if (isQuoted(type)) return (value) => jsonString(write(value));
  return (value) => (typeof value === "number" && !Number.isFinite(value) ? `"${write(value)}"` : write(value));
}

function namedEntries(entries: readonly Row[], column: string, writing: JsonWriting): Map<string, Value> {
  const named = new Map<string, Value>();
  for (const [key, value] of entries) {
    if (key === null && writing.nullKeys === "FAIL") {
      throw new UserError(
        `JSON cannot hold the NULL key in the column ${quoteName(column)}. ` +
          `Set '${writing.nullKeyOption}' to 'DROP' or 'LITERAL'.`,
      );
    }
    if (key !== null || writing.nullKeys === "LITERAL") {
      named.set((key as string | null) ?? writing.nullKeyLiteral, value);
    }
  }
  return named;
}
