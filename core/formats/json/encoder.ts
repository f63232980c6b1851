/** Rows as JSON objects, byte for byte as Flink writes them, so that a message's key hashes the same. */
import { splitNested } from "../../batch/nested.ts";
import { itemTypes } from "../../batch/value-codec.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import {
  type Field,
  isFloating,
  isInterval,
  isJsonShaped,
  isNested,
  isNumeric,
  quoteName,
  type SqlType,
} from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { type Encoder, type Framing, recordEnd } from "../format/encoder.ts";
import { ByteFlag, type Envelope, escapingOf, type Part, templateEncoder } from "../text/assemble.ts";
import { inCharset } from "../text/charset-encoder.ts";
import type { TextOptions } from "../text/options.ts";
import { columnWriter, type Style, simpleWriter, type ValueWriter } from "../text/value-writer.ts";
import { checkJsonType } from "./values.ts";

export interface JsonWriting extends Style {
  readonly charset: string | undefined;
  /** Whether members that are NULL are left out: all, none, or those of these fields. */
  readonly omitsNulls: boolean | ReadonlySet<Field>;
  readonly nullKeys: "FAIL" | "DROP" | "LITERAL";
  readonly nullKeyLiteral: string;
  readonly nullKeyOption: string | undefined;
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
  const parts = fields.map((field) => memberPart(field.name, field, writing));
  const template = { insert: around(envelopes.insert), delete: around(envelopes.delete), separator: ",", parts };
  return inCharset(templateEncoder(template), writing.charset);
}

/** Puts nested values or VARIANTs in the arena as JSON, for a database's column of that type. */
export function jsonTextWriter({ name, type }: Field): Part["putText"] {
  checkJsonType(name, type);
  const nulls = { omitsNulls: false, nullKeys: "FAIL", nullKeyLiteral: "", nullKeyOption: undefined } as const;
  return itemPart(name, type, { ...nulls, charset: undefined, separator: "T", hasPlainDecimals: true }).putText;
}

function isQuoted(type: SqlType): boolean {
  return !(isJsonShaped(type) || isNumeric(type) || isInterval(type) || type.kind === "BOOLEAN");
}

function jsonString(text: string): string {
  return JSON.stringify(text).replace(/\\(?:u(....)|.)|[\ud800-\udfff]/g, (found, unit: string | undefined) => {
    const hex = found.length === 1 ? found.charCodeAt(0).toString(16) : unit;
    return hex === undefined ? found : `\\u${hex.toUpperCase()}`;
  });
}

/** `column` is the name of the table's column that it lies in. */
function memberPart(column: string, field: Field, writing: JsonWriting): Part {
  const part = itemPart(column, field.type, writing);
  const isOmitted = typeof writing.omitsNulls === "boolean" ? writing.omitsNulls : writing.omitsNulls.has(field);
  return { ...part, label: `${jsonString(field.name)}:`, nullText: isOmitted ? undefined : part.nullText };
}

function itemPart(column: string, type: SqlType, writing: JsonWriting): Part {
  const part = { label: "", nullText: "null", escaping: isQuoted(type) ? STRING_ESCAPING : null };
  if (isNested(type)) return { ...part, putText: nestedWriter(column, type, writing) };
  const write = simpleWriter(type, writing);
  const writeNumber: ValueWriter = (value) => (Number.isFinite(value) ? write(value) : `"${write(value)}"`);
  return { ...part, putText: columnWriter(type, writing, isFloating(type) ? writeNumber : write) };
}

/** Each part of the values is written as a column of its own, and then they are joined. */
function nestedWriter(name: string, type: SqlType, writing: JsonWriting): Part["putText"] {
  const joining = (parts: readonly Part[], separator: string, around: Envelope): Encoder =>
    templateEncoder({ insert: around, delete: around, separator, parts });
  if (type.kind === "ROW") {
    const join = joining(
      type.fields.map((field) => memberPart(name, field, writing)),
      ",",
      ["{", "}"],
    );
    return (kernel, column) => {
      const objects = join({ length: column.length, columns: splitNested(column).parts, weights: null }, kernel);
      return kernel.putColumns([{ ...objects, validity: column.validity }]);
    };
  }
  const join = joining(
    itemTypes(type).map((item) => itemPart(name, item, writing)),
    ":",
    ["", ","],
  );
  const [opening, closing] = Buffer.from(type.kind === "ARRAY" ? "[]" : "{}");
  return (kernel, column) => {
    let { entries, parts } = splitNested(column);
    if (type.kind !== "ARRAY" && parts[0].validity) {
      const read = cellReader(column);
      const named = (row: number): Value => [...namedEntries((read(row) ?? []) as Row[], name, writing)];
      ({ entries, parts } = splitNested(buildColumn(type, column.length, named)));
    }
    const texts = kernel.putColumns([join({ length: parts[0].length, columns: parts, weights: null }, kernel)]);
    return kernel.wasm.assembleLists(
      texts,
      kernel.put(entries),
      column.length,
      kernel.put(column.validity),
      opening,
      closing,
    );
  };
}

function namedEntries(entries: readonly Row[], column: string, writing: JsonWriting): Map<string, Value> {
  const named = new Map<string, Value>();
  for (const [key, value] of entries) {
    if (key === null && writing.nullKeys === "FAIL") {
      throw new UserError(
        `JSON cannot hold the NULL key in the column ${quoteName(column)}.` +
          (writing.nullKeyOption ? ` Set '${writing.nullKeyOption}' to 'DROP' or 'LITERAL'.` : ""),
      );
    }
    if (key !== null || writing.nullKeys === "LITERAL") {
      named.set((key as string | null) ?? writing.nullKeyLiteral, value);
    }
  }
  return named;
}
