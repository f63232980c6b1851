/** Functions that read JSON text. */
import { UserError } from "../../errors.ts";
import type { Call, Expr } from "../../types/expression.ts";
import { unescapeJson } from "../../types/json-parser.ts";
import { BOOLEAN, isInteger, isNumeric, isString, type SqlType, withNullable } from "../../types/sql-type.ts";
import { quoteText, tryParseValue } from "../../types/text.ts";
import type { Value } from "../../types/value.ts";
import { isScalar, type Json, JsonNumber, parseJson, printJson } from "../operators/json-text.ts";
import {
  ANY,
  accepting,
  compiledText,
  define,
  keyword,
  literalValue,
  orNull,
  SOME_BOOLEAN,
  SOME_STRING,
  TEXT,
} from "./define.ts";
import { compileJsonPath, type JsonPath } from "./json-path.ts";

/** Why there is no value. The ON EMPTY clause answers one kind, and ON ERROR the other. */
class Miss {
  constructor(
    readonly kind: "empty" | "error",
    readonly reason: string,
  ) {}

  raise(name: string, text: string): never {
    throw new UserError(`${name} failed on ${quoteText(text)}: ${this.reason}.`);
  }
}

const PATH = compiledText(compileJsonPath);
const VALUE_BEHAVIOUR = keyword(["NULL", "ERROR", "DEFAULT"]);
const QUERY_BEHAVIOUR = keyword(["NULL", "ERROR", "EMPTY_ARRAY", "EMPTY_OBJECT"]);
/** The RETURNING clause comes as a NULL of that type. */
const VALUE_TYPE = orNull(accepting<null>((type) => isString(type) || isNumeric(type) || type.kind === "BOOLEAN"));
const QUERY_TYPE = orNull(accepting<null>((type) => isString(type.kind === "ARRAY" ? type.element : type)));

/** What is an error in strict mode is only empty in lax mode. */
function missIn(path: JsonPath | undefined, reason: string): Miss {
  return new Miss(path?.lax ? "empty" : "error", reason);
}

function lookUp(text: string, path: JsonPath | undefined): NonNullable<Json> | Miss {
  if (!path) return missIn(path, "the path is malformed");
  const root = parseJson(text);
  if (root === undefined) return missIn(path, "it is not JSON");
  return path.find(root) ?? missIn(path, "the path leads to no value");
}

function scalarAt(text: string, path: JsonPath | undefined, type: SqlType): Value | Miss {
  const json = lookUp(text, path);
  if (json instanceof Miss) return json;
  if (!isScalar(json)) return missIn(path, "the path leads to an array or an object");
  const written = String(json);
  if (isString(type)) return written;
  const fits =
    type.kind === "BOOLEAN"
      ? typeof json === "boolean"
      : json instanceof JsonNumber && !(isInteger(type) && /[.E]/.test(written));
  return (
    (fits ? tryParseValue(written, type, "UTC") : null) ?? new Miss("error", `${printJson(json)} is no ${type.kind}`)
  );
}

/** A BOOLEAN that stands in for text is spelled as in JSON, which a CAST would not do. */
function withDefaults(types: SqlType[]): SqlType[] {
  const returning = types[2];
  const fitted = (type: SqlType): SqlType => (type.kind === "BOOLEAN" && isString(returning) ? type : returning);
  return types.with(4, fitted(types[4])).with(6, fitted(types[6]));
}

function structureAt(text: string, path: JsonPath | undefined, wrapper: string, type: SqlType): Value | Miss {
  const found = lookUp(text, path);
  if (found instanceof Miss) return found;
  const wraps = wrapper === "UNCONDITIONAL" || (wrapper === "CONDITIONAL" && !Array.isArray(found));
  const json = wraps ? [found] : found;
  if (isScalar(json)) return missIn(path, "the path leads to a scalar");
  if (isString(type)) return printJson(json);
  if (!Array.isArray(json)) return new Miss("error", "the path leads to an object, not an array");
  return json.map((element) => (element === null ? null : isScalar(element) ? String(element) : printJson(element)));
}

function queryType(_text: Expr, _path: Expr, { type }: Expr, ...clauses: Expr[]): SqlType {
  if (type.kind !== "ARRAY") return withNullable(type, true);
  if (clauses.some((clause) => literalValue(clause) === "EMPTY_OBJECT")) {
    throw new UserError("JSON_QUERY cannot give an EMPTY OBJECT when it returns an array.");
  }
  return { ...type, element: withNullable(type.element, true), nullable: true };
}

const hasErrorClause = ({ args }: Call): boolean => args.slice(2).some((arg) => literalValue(arg) === "ERROR");

function isJson(text: string | null, kind: "VALUE" | "OBJECT" | "ARRAY" | "SCALAR"): boolean {
  const json = text === null ? undefined : parseJson(text);
  if (json === undefined || kind === "VALUE") return json !== undefined;
  return kind === (json instanceof Map ? "OBJECT" : Array.isArray(json) ? "ARRAY" : "SCALAR");
}

export const JSON_QUERIES = [
  define({
    name: "IS JSON",
    usage: "s IS JSON [VALUE | OBJECT | ARRAY | SCALAR]",
    summary: "Whether the string is JSON of that kind; FALSE for NULL.",
    takes: [orNull(TEXT), keyword(["VALUE", "OBJECT", "ARRAY", "SCALAR"])],
    returns: SOME_BOOLEAN,
    run: isJson,
  }),
  define({
    name: "JSON_EXISTS",
    usage: "JSON_EXISTS(json, path [{TRUE | FALSE | UNKNOWN | ERROR} ON ERROR])",
    summary: "Whether the path leads to a value other than null.",
    takes: [TEXT, PATH, keyword(["TRUE", "FALSE", "UNKNOWN", "ERROR"])],
    returns: BOOLEAN,
    canFail: hasErrorClause,
    run(text, path, onError) {
      const found = lookUp(text, path);
      if (!(found instanceof Miss)) return true;
      if (found.kind === "empty") return false;
      if (onError === "ERROR") return found.raise("JSON_EXISTS", text);
      return onError === "UNKNOWN" ? null : onError === "TRUE";
    },
  }),
  define({
    name: "JSON_VALUE",
    usage: "JSON_VALUE(json, path [RETURNING type] [{NULL | ERROR | DEFAULT x} ON {EMPTY | ERROR}]…)",
    summary: "The scalar at a path, as a string, boolean or number.",
    takes: [TEXT, PATH, VALUE_TYPE, VALUE_BEHAVIOUR, orNull(ANY), VALUE_BEHAVIOUR, orNull(ANY)],
    unify: withDefaults,
    returns: (_text, _path, returning) => withNullable(returning.type, true),
    canFail: hasErrorClause,
    compile:
      ({ type }) =>
      (text, path, _, onEmpty, ifEmpty, onError, ifError) => {
        const found = scalarAt(text, path, type);
        if (!(found instanceof Miss)) return found;
        const [behaviour, fallback] = found.kind === "empty" ? [onEmpty, ifEmpty] : [onError, ifError];
        if (behaviour === "ERROR") return found.raise("JSON_VALUE", text);
        if (behaviour !== "DEFAULT") return null;
        return typeof fallback === "boolean" && isString(type) ? String(fallback) : fallback;
      },
  }),
  define({
    name: "JSON_QUERY",
    usage:
      "JSON_QUERY(json, path [RETURNING ARRAY<STRING>] [WITH [CONDITIONAL] ARRAY WRAPPER] [{NULL | ERROR | EMPTY ARRAY | EMPTY OBJECT} ON {EMPTY | ERROR}]…)",
    summary: "The object or array at a path.",
    takes: [
      TEXT,
      PATH,
      QUERY_TYPE,
      keyword(["WITHOUT", "CONDITIONAL", "UNCONDITIONAL"]),
      QUERY_BEHAVIOUR,
      QUERY_BEHAVIOUR,
    ],
    returns: queryType,
    canFail: hasErrorClause,
    compile:
      ({ type }) =>
      (text, path, _, wrapper, onEmpty, onError) => {
        const found = structureAt(text, path, wrapper, type);
        if (!(found instanceof Miss)) return found;
        switch (found.kind === "empty" ? onEmpty : onError) {
          case "NULL":
            return null;
          case "ERROR":
            return found.raise("JSON_QUERY", text);
          case "EMPTY_ARRAY":
            return isString(type) ? "[]" : [];
          case "EMPTY_OBJECT":
            return "{}";
        }
      },
  }),
  define({
    name: "JSON_UNQUOTE",
    usage: "JSON_UNQUOTE(s)",
    summary: "The text inside a JSON string. Anything else is left as it is.",
    takes: [TEXT],
    returns: SOME_STRING,
    run: (text) =>
      text.endsWith('"') && typeof parseJson(text) === "string" ? (unescapeJson(text.slice(1, -1)) ?? text) : text,
  }),
];
