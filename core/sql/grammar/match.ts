/** MATCH_RECOGNIZE, which follows a table in a FROM clause. What Flink parses and then refuses is refused here by name. */
import type { MatchTable, PatternTerm, Quantifier } from "../ast/query.ts";
import type { Cursor } from "../cursor.ts";
import { orderBy } from "./calls.ts";

const MOST_REPEATS = 2 ** 31 - 1;

const REFUSED_OPERATORS: Readonly<Record<string, string>> = {
  "|": "Alternation (|) in a PATTERN",
  "^": "An anchor (^) in a PATTERN",
  $: "An anchor ($) in a PATTERN",
};

const ONCE: Quantifier = { least: 1, most: 1, isReluctant: false };

export function matchRecognize(cursor: Cursor, input: MatchTable["input"]): MatchTable {
  cursor.expect("MATCH_RECOGNIZE", "(");
  const partitionBy = cursor.accept("PARTITION", "BY") ? cursor.expressions() : [];
  const order = orderBy(cursor);
  if (order.length === 0) cursor.fail("ORDER BY, with the column that holds each row's time");
  const measures = cursor.accept("MEASURES") ? measuresOf(cursor) : [];
  if (cursor.at("ALL", "ROWS")) cursor.refuse("ALL ROWS PER MATCH");
  if (cursor.accept("ONE")) cursor.expect("ROW", "PER", "MATCH");
  const skip = cursor.accept("AFTER") ? skipOf(cursor) : ({ to: "next" } as const);
  cursor.expect("PATTERN");
  const pattern = cursor.parenthesized(terms);
  const within = cursor.accept("WITHIN") ? cursor.expression() : null;
  if (cursor.at("SUBSET")) cursor.refuse("SUBSET");
  cursor.expect("DEFINE");
  const definitions = cursor.list(() => {
    const variable = cursor.identifier("a pattern variable");
    cursor.expect("AS");
    return { variable, condition: cursor.expression() };
  });
  cursor.expect(")");
  const span = cursor.spanFrom(input.span.start);
  return { kind: "match", input, partitionBy, order, measures, skip, pattern, within, definitions, alias: null, span };
}

function measuresOf(cursor: Cursor): MatchTable["measures"] {
  const wereMeasures = cursor.isInMeasures;
  cursor.isInMeasures = true;
  const measures = cursor.list(() => {
    const expression = cursor.expression();
    cursor.expect("AS");
    return { expression, name: cursor.identifier("the name of the measure") };
  });
  cursor.isInMeasures = wereMeasures;
  return measures;
}

function skipOf(cursor: Cursor): MatchTable["skip"] {
  cursor.expect("MATCH", "SKIP");
  if (cursor.expectOneOf(["PAST", "TO"]) === "PAST") {
    cursor.expect("LAST", "ROW");
    return { to: "past" };
  }
  if (cursor.accept("NEXT", "ROW")) return { to: "next" };
  // A variable may itself be called FIRST or LAST.
  const end = cursor.peek(2).key === "(" ? null : cursor.acceptOneOf(["FIRST", "LAST"]);
  return { to: end === "FIRST" ? "first" : "last", variable: cursor.identifier("a pattern variable") };
}

function terms(cursor: Cursor): PatternTerm[] {
  const all: PatternTerm[] = [];
  do {
    all.push(...factor(cursor));
    cursor.checkChain(all.length, "pattern variables");
  } while (!cursor.at(")"));
  return all;
}

function factor(cursor: Cursor): PatternTerm[] {
  const { start, key } = cursor.peek();
  if (Object.hasOwn(REFUSED_OPERATORS, key)) cursor.refuse(REFUSED_OPERATORS[key]);
  if (cursor.at("{", "-")) cursor.refuse("Exclusion ({- -}) in a PATTERN");
  if (cursor.at("PERMUTE", "(")) cursor.refuse("PERMUTE in a PATTERN");
  const inner = cursor.at("(")
    ? cursor.nested(() => cursor.parenthesized(terms))
    : [{ variable: cursor.identifier("a pattern variable"), ...ONCE, span: cursor.spanFrom(start) }];
  const isVariable = inner.length === 1 && inner[0].least === 1 && inner[0].most === 1;
  if (!isVariable && atQuantifier(cursor)) cursor.refuse("A quantifier on a group of pattern variables");
  return atQuantifier(cursor) ? [{ ...inner[0], ...quantifier(cursor), span: cursor.spanFrom(start) }] : inner;
}

function atQuantifier(cursor: Cursor): boolean {
  return ["*", "+", "?", "{"].includes(cursor.peek().key) && !cursor.at("{", "-");
}

function quantifier(cursor: Cursor): Quantifier {
  const [least, most] = cursor.choose<[number, number | null]>({
    "*": () => [0, null],
    "+": () => [1, null],
    "?": () => [0, 1],
    "{": () => bounds(cursor),
  });
  return { least, most, isReluctant: cursor.accept("?") };
}

function bounds(cursor: Cursor): [number, number | null] {
  const count = (least: number): number => cursor.integer("a number of rows", least, MOST_REPEATS);
  const isExact = cursor.peek(1).key === "}";
  const least = cursor.at(",") && !isExact ? 0 : count(isExact ? 1 : 0);
  if (!isExact) cursor.expect(",");
  const most = isExact ? least : cursor.at("}") ? null : count(Math.max(least, 1));
  cursor.expect("}");
  return [least, most];
}
