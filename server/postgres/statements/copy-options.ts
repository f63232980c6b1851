/** The options of COPY, in parentheses or in the older form without them. */
import {
  atStatementEnd,
  type ColumnChoice,
  type CopyFormat,
  type Cursor,
  type TextCopyFormat,
  UserError,
} from "../../../runtime/engine.ts";
import { isUtf8Name, readSwitch } from "./settings.ts";

type Options = Partial<Omit<TextCopyFormat, "kind">> & { kind?: CopyFormat["kind"] };

const CSV_OPTIONS = ["quote", "escape", "forceQuote", "forceNull", "forceNotNull"];

export function copyFormat(cursor: Cursor): CopyFormat {
  const start = cursor.start;
  cursor.accept("WITH");
  const written = cursor.at("(") ? cursor.parenthesizedList(option) : [];
  while (!atStatementEnd(cursor)) written.push(option(cursor));
  const { kind = "text", ...given }: Options = Object.assign({}, ...written);
  const refuse = (problem: string): never => {
    throw new UserError(problem, cursor.spanFrom(start), { condition: "syntax" });
  };
  if (kind === "binary")
    return Object.keys(given).length > 0 ? refuse("A binary COPY takes no other option.") : { kind };
  if (kind === "text" && CSV_OPTIONS.some((name) => name in given)) refuse("Only the format CSV takes quotes.");
  const format: TextCopyFormat = {
    kind,
    ...(kind === "csv" ? { delimiter: ",", nullText: "" } : { delimiter: "\t", nullText: "\\N" }),
    ...{ header: false, quote: '"', escape: given.quote ?? '"', forceQuote: [], forceNull: [], forceNotNull: [] },
    ...given,
  };
  const { delimiter, quote, nullText } = format;
  if (kind === "csv" ? delimiter === quote : /[\\.a-z\d]/.test(delimiter))
    refuse(`'${delimiter}' cannot be the delimiter.`);
  const marks = [delimiter, "\r", "\n", ...(kind === "csv" ? quote : [])];
  if (marks.some((mark) => nullText.includes(mark)))
    refuse("The text of NULL holds a delimiter, a quote or a line's end.");
  return format;
}

function option(cursor: Cursor): Options {
  return cursor.choose<Options>({
    FORMAT: () => ({ kind: formatName(cursor) }),
    CSV: () => ({ kind: "csv" }),
    BINARY: () => ({ kind: "binary" }),
    HEADER: () => ({ header: cursor.accept("MATCH") ? "match" : optionalSwitch(cursor) }),
    DELIMITER: () => ({ delimiter: mark(cursor) }),
    QUOTE: () => ({ quote: mark(cursor) }),
    ESCAPE: () => ({ escape: mark(cursor) }),
    NULL: () => ({ nullText: text(cursor) }),
    FORCE_QUOTE: () => ({ forceQuote: columns(cursor) }),
    FORCE_NULL: () => ({ forceNull: columns(cursor) }),
    FORCE_NOT_NULL: () => ({ forceNotNull: columns(cursor) }),
    FORCE: () => {
      if (cursor.accept("QUOTE")) return { forceQuote: columns(cursor) };
      const name = cursor.accept("NOT") ? "forceNotNull" : "forceNull";
      cursor.expect("NULL");
      return { [name]: columns(cursor) };
    },
    ENCODING: () => (isUtf8Name(text(cursor)) ? {} : cursor.refuse("An encoding other than UTF-8")),
    // It only spares Postgres a later vacuum.
    FREEZE: () => {
      optionalSwitch(cursor);
      return {};
    },
  });
}

function formatName(cursor: Cursor): CopyFormat["kind"] {
  const name = cursor.peek().text.toLowerCase();
  if (name !== "text" && name !== "csv" && name !== "binary") cursor.fail("text, csv or binary");
  cursor.next();
  return name;
}

function optionalSwitch(cursor: Cursor): boolean {
  const value = readSwitch(cursor.peek().text);
  if (value !== undefined) cursor.next();
  return value ?? true;
}

function text(cursor: Cursor): string {
  cursor.accept("AS");
  const value = cursor.peek().kind === "string" || cursor.at("E") ? cursor.expression() : undefined;
  return value?.kind === "string" ? value.value : cursor.fail("a string in single quotes");
}

function mark(cursor: Cursor): string {
  const value = text(cursor);
  return /^[^\r\n\x80-\uffff]$/.test(value) ? value : cursor.reject("This option takes one ASCII character.");
}

function columns(cursor: Cursor): ColumnChoice {
  if (cursor.accept("*")) return "*";
  return (cursor.at("(") ? cursor.identifiers() : cursor.list(() => cursor.identifier())).map(({ name }) => name);
}
