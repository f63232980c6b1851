/** Functions that write JSON text. */
import { UserError } from "../../errors.ts";
import { childTypes } from "../../types/coercion.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { isString, MAX_LENGTH, type SqlType, STRING, sameType, varchar } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { type Printable, parseJson, printJson } from "../operators/json-text.ts";
import { checkedKey, toJson } from "../operators/json-values.ts";
import { define, keyword, orNull, type Parameter, repeated, SOME_STRING, TEXT } from "./define.ts";

/** The text that these calls give is JSON already, and goes into an enclosing constructor unquoted. */
const CONSTRUCTORS = ["JSON", "JSON_OBJECT", "JSON_ARRAY"];
/**
 * Such a call is cast to this type, which marks it for good: a rewrite may fold the call into a literal or move it
 * into a column, but keeps its type.
 */
export const JSON_TEXT = varchar(MAX_LENGTH - 1);
const MEMBER: Parameter<Value> = {
  fit: (arg) => (arg.kind === "call" && CONSTRUCTORS.includes(arg.name) ? JSON_TEXT : arg.type),
};
const ON_NULL = keyword(["NULL", "ABSENT"]);

function keyTypes(type: SqlType): SqlType[] {
  const children = childTypes(type);
  return [...(type.kind === "MAP" || type.kind === "MULTISET" ? [children[0]] : []), ...children.flatMap(keyTypes)];
}

function writtenType(...args: Expr[]): SqlType {
  if (args.every(({ type }) => keyTypes(type).every(isString))) return SOME_STRING;
  throw new UserError("A map can be written as JSON only if its keys are strings.");
}

const holdsMap = ({ args }: Call): boolean => args.some(({ type }) => keyTypes(type).length > 0);

function converterOf(arg: Expr): (value: Value) => Printable {
  if (!sameType(arg.type, JSON_TEXT)) return (value) => toJson(value, arg.type);
  return (text) => (text === null ? null : (parseJson(text as string) ?? null));
}

function normalised(text: string): string | null {
  if (text.trim() === "") return null;
  const json = parseJson(text);
  if (json === undefined) throw new UserError(`${quoteText(text)} is not JSON.`);
  return printJson(json);
}

function quote(text: string): string {
  return JSON.stringify(text).replace(/\/|[\u0080-\uffff]/g, (found) =>
    found === "/" ? "\\/" : `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export const JSON_BUILDERS = [
  define({
    name: "JSON_OBJECT",
    usage: "JSON_OBJECT([[KEY] key VALUE x, …] [{NULL | ABSENT} ON NULL])",
    summary: "A JSON object, with its keys sorted. By default NULLs are kept.",
    takes: [ON_NULL, ...repeated(orNull(MEMBER))],
    returns(_, ...items) {
      const paired = items.length % 2 === 0 && items.every(({ type }, index) => index % 2 === 1 || isString(type));
      return paired ? writtenType(...items) : undefined;
    },
    canFail: (call) => holdsMap(call) || call.args.some(({ type }, index) => index % 2 === 1 && type.nullable),
    compile({ args }) {
      const converters = args.slice(1).map(converterOf);
      return (onNull, ...items) => {
        const members = new Map<string, Printable>();
        for (let index = 1; index < items.length; index += 2) {
          if (items[index] === null && onNull === "ABSENT") continue;
          members.set(checkedKey(items[index - 1]), converters[index](items[index]));
        }
        return printJson(members);
      };
    },
  }),
  define({
    name: "JSON_ARRAY",
    usage: "JSON_ARRAY([x, …] [{NULL | ABSENT} ON NULL])",
    summary: "A JSON array. By default NULLs are left out.",
    takes: [ON_NULL, ...repeated(orNull(MEMBER))],
    returns: writtenType,
    canFail: holdsMap,
    compile({ args }) {
      const converters = args.slice(1).map(converterOf);
      return (onNull, ...items) => {
        const elements = items.map((item, index) => converters[index](item));
        return printJson(onNull === "ABSENT" ? elements.filter((_, index) => items[index] !== null) : elements);
      };
    },
  }),
  define({
    name: "JSON_STRING",
    usage: "JSON_STRING(x)",
    summary: "Any value as JSON.",
    takes: [MEMBER],
    returns: writtenType,
    canFail: holdsMap,
    compile({ args }) {
      const convert = converterOf(args[0]);
      return (value) => printJson(convert(value));
    },
  }),
  define({
    name: "JSON",
    usage: "JSON(s)",
    summary: "Marks text as JSON, so that JSON_OBJECT and JSON_ARRAY take it unquoted. Blank text is NULL.",
    takes: [TEXT],
    returns: STRING,
    canFail: true,
    run: normalised,
  }),
  define({
    name: "JSON_QUOTE",
    usage: "JSON_QUOTE(s)",
    summary: "The text as a JSON string, in ASCII.",
    takes: [TEXT],
    returns: SOME_STRING,
    run: quote,
  }),
];
