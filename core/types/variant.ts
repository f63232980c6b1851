/**
 * A VARIANT is JSON text in one spelling: no spaces, keys sorted and not repeated, the fewest escapes, and each number
 * as it was written. So it is stored, hashed and grouped like a string, and is written as JSON by a copy. That spelling
 * is part of the format on disk, and the kernel writes it too, in `assembly/formats/json-print.ts`.
 */
import { UserError } from "../errors.ts";
import { limit, pastLimit } from "../limits.ts";
import { holdsVariant } from "./coercion.ts";
import { type JsonDialect, type JsonFault, JsonParser, type JsonScalarKind, quoteJson } from "./json-parser.ts";
import { bareTypeName, type SqlType } from "./sql-type.ts";
import { quoteText } from "./text.ts";

/** A VARIANT with its parts. `json` is the value itself, and `text` is a scalar with no quotes or escapes. */
export type VariantTree = { readonly json: string } & (
  | { readonly kind: JsonScalarKind; readonly text: string }
  | { readonly kind: "array"; readonly items: readonly VariantTree[] }
  | { readonly kind: "object"; readonly members: ReadonlyMap<string, VariantTree> }
);

/** A VARIANT among other values that are being printed as JSON. It is printed as it is. */
export class Verbatim {
  constructor(private readonly json: string) {}

  toString(): string {
    return this.json;
  }
}

export const VARIANT_TREES = {
  maxDepth: () => limit("json-nesting"),
  allowsControlCharacters: false,
  // Whatever follows a literal is checked by the next step.
  continuesLiteral: () => false,
  scalar: (kind, text): VariantTree => ({ kind, text, json: kind === "string" ? quoteJson(text) : text }),
  array: (items): VariantTree => ({ kind: "array", items, json: `[${items.map(({ json }) => json).join(",")}]` }),
  object(members): VariantTree {
    const written = [...members.keys()].sort().map((key) => `${quoteJson(key)}:${members.get(key)?.json}`);
    return { kind: "object", members, json: `{${written.join(",")}}` };
  },
} satisfies JsonDialect<VariantTree>;

const UNIQUE_KEYS = { ...VARIANT_TREES, refusesRepeatedNames: true };
/** A value that is a VARIANT already has passed the limit of its day. */
const ANY_DEPTH = { ...VARIANT_TREES, maxDepth: () => Infinity };

function read(text: string, dialect: JsonDialect<VariantTree>): VariantTree | (JsonFault & { readonly at: number }) {
  const parser = new JsonParser(text, 0, dialect);
  const tree = parser.value();
  if (!tree) return { ...parser.fault, at: parser.at };
  return /[^ \t\r\n]/.test(text.slice(parser.at)) ? { kind: "token", expected: "the end", at: parser.at } : tree;
}

/** Undefined unless the text is one JSON value. Of a key that is allowed to repeat, the last value counts. */
export function tryParseVariant(text: string, allowsDuplicateKeys: boolean): string | undefined {
  const tree = read(text, allowsDuplicateKeys ? VARIANT_TREES : UNIQUE_KEYS);
  return "json" in tree ? tree.json : undefined;
}

export function parseVariant(text: string, allowsDuplicateKeys: boolean): string {
  const tree = read(text, allowsDuplicateKeys ? VARIANT_TREES : UNIQUE_KEYS);
  if ("json" in tree) return tree.json;
  if (tree.kind === "depth")
    throw pastLimit("json-nesting", `The JSON is nested more than ${limit("json-nesting")} deep`);
  const problem = `expected ${tree.kind === "token" ? tree.expected : "a value"} at character ${tree.at + 1}`;
  throw new UserError(`${quoteText(text)} is not valid JSON: ${problem}.`, undefined, { condition: "badValue" });
}

export function treeOfVariant(variant: string): VariantTree {
  return read(variant, ANY_DEPTH) as VariantTree;
}

/** From a value of TypeScript, in the form that results give. Undefined if JSON has no such value. */
export function variantOfCell(cell: unknown): string | undefined {
  const json = JSON.stringify(cell, (_, part) => (typeof part === "bigint" ? JSON.rawJSON(String(part)) : part));
  return json && parseVariant(json, true);
}

/** Its text would put 10 before 9. */
export function refuseVariantOrder(type: SqlType): void {
  if (holdsVariant(type))
    throw new UserError(`${bareTypeName(type)} has no order. CAST the VARIANT to a type that has.`);
}
