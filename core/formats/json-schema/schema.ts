/**
 * What a JSON Schema says of how values are written, with its references followed. It is not a validator: bounds,
 * patterns and conditions do not change what a value means. The titles and notes are Kafka Connect's and Confluent's.
 */
import { unescape as unescapeUrl } from "node:querystring";
import { messageOf, UserError } from "../../errors.ts";
import type { Notes } from "../confluent/inferred-types.ts";
import type { Schema } from "../format/schema-registry.ts";

export interface Shape {
  /** `any` stands for several kinds, or for none in particular. */
  readonly kind: "boolean" | "integer" | "number" | "string" | "array" | "object" | "any";
  readonly isNullable: boolean;
  /** The schema's own keywords. */
  readonly notes: Notes;
  /** The rest is found only when it is asked for, as a schema may hold itself. */
  properties(): ReadonlyMap<string, Property>;
  /** Of an array's items, or of the values of an object that is a map. */
  items(): Shape | undefined;
}

export interface Property {
  readonly shape: Shape;
  readonly isRequired: boolean;
}

/** A part of a schema, with the document that its references start from. */
interface Node {
  readonly keywords: Notes;
  readonly document: unknown;
}

const MAX_DEPTH = 100;
/** Alternatives may share their parts, which would otherwise be followed without end. */
const MAX_NODES = 100_000;
const KINDS = ["boolean", "integer", "number", "string", "array", "object"] as const;

export function parseJsonSchema({ text, references = [] }: Schema): Shape {
  const root = parsed(text);
  const documents = new Map(references.map(({ name, text }) => [name, parsed(text)]));
  let nodes = 0;

  function target(reference: string, from: unknown): Node {
    const [address, fragment = ""] = reference.split("#");
    const isNamed = ([name, document]: [string, unknown]): boolean =>
      [name, keywordsOf(document).$id].some((own) => typeof own === "string" && endAlike(own, address));
    const document =
      address === ""
        ? from
        : (documents.get(address) ?? [...documents, ["", root] as [string, unknown]].find(isNamed)?.[1]);
    const steps = fragment.split("/").slice(1);
    const found = steps.reduce((part, step) => keywordsOf(part)[pointerKey(step)], document);
    if (found === undefined) throw invalid(`it refers to '${reference}', which is not there`);
    return { keywords: keywordsOf(found), document };
  }

  /** The node and all that holds with it, by `$ref` and `allOf`. */
  function conjuncts(node: Node, depth: number): Node[] {
    if (depth > MAX_DEPTH || nodes++ > MAX_NODES) throw invalid("its references do not end");
    const { $ref } = node.keywords;
    const others = [...(typeof $ref === "string" ? [target($ref, node.document)] : []), ...listed(node, "allOf")];
    return [node, ...others.flatMap((other) => conjuncts(other, depth + 1))];
  }

  /** Each way that a value may go, as all the nodes that then hold. */
  function alternatives(node: Node, depth: number): Node[][] {
    const all = conjuncts(node, depth);
    const choices = all.flatMap((one) => [...listed(one, "oneOf"), ...listed(one, "anyOf")]);
    if (choices.length === 0) return [all];
    return choices.flatMap((choice) => alternatives(choice, depth + 1).map((way) => [...way, ...all]));
  }

  function shapeOf(sources: readonly Node[]): Shape {
    const ways = sources.flatMap((node) => alternatives(node, 0));
    const valued = ways.filter((way) => kindsOf(way).some((kind) => kind !== "null"));
    const kinds = new Set(valued.flatMap(kindsOf).filter((kind) => kind !== "null"));
    if (kinds.has("number")) kinds.delete("integer");
    const all = valued.flat();
    const partsOf = (keyword: string): Node[] => all.flatMap((node) => inner(node, node.keywords[keyword]));
    let properties: Map<string, Property> | undefined;
    return {
      kind: (kinds.size === 1 && KINDS.find((kind) => kinds.has(kind))) || "any",
      isNullable: ways.flatMap(kindsOf).some((kind) => kind === "null" || kind === "any"),
      notes: valued.length === 1 ? Object.assign({}, ...all.map(({ keywords }) => keywords).reverse()) : {},
      properties() {
        const named = partsOf("properties").flatMap((node) =>
          Object.entries(node.keywords).map(([name, part]) => ({
            name,
            keywords: keywordsOf(part),
            document: node.document,
          })),
        );
        const requires = (name: string) => (way: Node[]) =>
          way.some(({ keywords }) => listOf(keywords.required).includes(name));
        properties ??= new Map(
          Array.from(
            Map.groupBy(named, ({ name }) => name),
            ([name, parts]) => [name, { shape: once(parts), isRequired: valued.every(requires(name)) }],
          ),
        );
        return properties;
      },
      items() {
        const parts = partsOf(kinds.has("array") ? "items" : "additionalProperties");
        return parts.length > 0 ? once(parts) : undefined;
      },
    };
  }

  /** The same part always gives the same Shape, which is how one that holds itself is recognised. */
  const shapes = new Map<Notes, Shape>();
  const once = (parts: readonly Node[]): Shape => shapes.getOrInsertComputed(parts[0].keywords, () => shapeOf(parts));
  return once([{ keywords: keywordsOf(root), document: root }]);
}

function kindsOf(way: readonly Node[]): string[] {
  for (const { keywords } of way) {
    if (keywords.type !== undefined) return [keywords.type].flat().map(String);
  }
  for (const { keywords } of way) {
    const values = "const" in keywords ? [keywords.const] : listOf(keywords.enum);
    if (values.length > 0) return values.map((value) => (value === null ? "null" : typeof value));
    if (keywords.properties !== undefined) return ["object"];
  }
  return ["any"];
}

/** A reference may be relative to an `$id`, and so shorter or longer than the name under which it is registered. */
function endAlike(one: string, other: string): boolean {
  const [a, b] = [one, other].map((name) => `/${name.replace(/^(?:\.*\/)+|#$/g, "")}`);
  return one !== "" && (a.endsWith(b) || b.endsWith(a));
}

function pointerKey(step: string): string {
  return unescapeUrl(step).replaceAll("~1", "/").replaceAll("~0", "~");
}

const keywordsOf = (part: unknown): Notes => (typeof part === "object" && part !== null ? (part as Notes) : {});
export const listOf = (part: unknown): readonly unknown[] => (Array.isArray(part) ? part : []);

function inner({ document }: Node, part: unknown): Node[] {
  return typeof part === "object" && part !== null && !Array.isArray(part)
    ? [{ keywords: part as Notes, document }]
    : [];
}

function listed(node: Node, keyword: string): Node[] {
  return listOf(node.keywords[keyword]).flatMap((part) => inner(node, part));
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw invalid(messageOf(error));
  }
}

function invalid(problem: string): UserError {
  return new UserError(`The JSON Schema is not valid: ${problem}.`);
}

/** What a number counts, by a title such as `org.apache.kafka.connect.data.Timestamp` or `io.debezium.time.MicroTime`. */
export function countedBy({ kind, notes }: Shape): { what: string; precision: number } | undefined {
  const [, unit, what] = /\.(Micro|Nano|)(Date|Time|Timestamp)$/.exec(String(notes.title)) ?? [];
  if (what === undefined || (kind !== "integer" && kind !== "number")) return undefined;
  return { what, precision: unit === "Nano" ? 9 : unit === "Micro" ? 6 : 3 };
}

/** The shapes of the key and the value, if it is a map that is written as a list of entries. */
export function entryShapes(shape: Shape | undefined): (Shape | undefined)[] | undefined {
  const entry = shape?.kind === "array" ? shape.items()?.properties() : undefined;
  return entry && ["key", "value"].map((name) => entry.get(name)?.shape);
}
