/** JSON as a tree that keeps each number's digits and each value's place. */

import { limit, pastLimit } from "../../limits.ts";
import {
  asciiClass,
  isJsonSpace,
  type JsonDialect,
  type JsonFault,
  JsonParser,
  type JsonScalarKind,
} from "../../types/json-parser.ts";
import { DecodeError } from "../format/decoder.ts";

export type JsonNode = { readonly offset: number } & (
  | { readonly kind: JsonScalarKind; readonly text: string }
  | { readonly kind: "array"; readonly items: readonly JsonNode[] }
  | { readonly kind: "object"; readonly members: ReadonlyMap<string, JsonNode> }
);

export type JsonObject = JsonNode & { readonly kind: "object" };

const isWordByte = asciiClass(/[\w.+-]/);

const RECORDS: JsonDialect<JsonNode> = {
  maxDepth: () => limit("json-nesting"),
  // Flink's format allows them, though its functions do not.
  allowsControlCharacters: true,
  continuesLiteral: isWordByte,
  scalar: (kind, text, offset) => ({ kind, text, offset }),
  array: (items, offset) => ({ kind: "array", items, offset }),
  object: (members, offset) => ({ kind: "object", members, offset }),
};

export function skipSpace(text: Buffer, start: number): number {
  let at = start;
  while (isJsonSpace(text[at])) at++;
  return at;
}

/** An error whose offset is the text's length means that the value is cut short. UTF-8 is not checked here. */
export function parseTree(text: Buffer, start: number): { value: JsonNode; end: number } {
  const parser = new JsonParser(text, start, RECORDS);
  const value = parser.value();
  if (value) return { value, end: parser.at };
  throw errorAt(text, parser.at, parser.fault);
}

function errorAt(text: Buffer, offset: number, fault: JsonFault): DecodeError {
  switch (fault.kind) {
    case "token":
      return unexpected(text, offset, fault.expected);
    case "depth": {
      const { message } = pastLimit("json-nesting", `the JSON is nested more than ${limit("json-nesting")} deep`);
      return new DecodeError(message, offset);
    }
    case "value": {
      let end = offset;
      while (isWordByte(text[end])) end++;
      if (end === offset || end === text.length) return unexpected(text, end, "a value");
      const word = text.toString("latin1", offset, end).slice(0, 40);
      return new DecodeError(`malformed JSON: ${word} is not a value. Text needs double quotes.`, offset);
    }
  }
}

export function unexpected(text: Buffer, offset: number, expected: string): DecodeError {
  const [character] = text.toString("utf8", offset, offset + 4);
  const found = character === undefined ? "the input ends" : `found ${JSON.stringify(character)}`;
  return new DecodeError(`malformed JSON: expected ${expected}, but ${found}.`, offset);
}
