/** Prints expressions, with only the parentheses that they need. Subqueries go to the printer that it is given. */
import { quoteName, STRING, sameType, typeName } from "../../types/sql-type.ts";
import type {
  Case,
  Expression,
  FunctionCall,
  Operation,
  OrderItem,
  WindowBound,
  WindowSpecification,
} from "../ast/expression.ts";
import type { Query } from "../ast/query.ts";
import { INFIX_PRECEDENCE, PRECEDENCE } from "../precedence.ts";
import { dotted, quoteString, words } from "./text.ts";

/** Text, and how tightly its outermost operator binds. */
type Printed = readonly [text: string, precedence: number];

const NEGATABLE = ["IN", "BETWEEN", "BETWEEN SYMMETRIC", "LIKE", "SIMILAR TO", "IS JSON"];

export class ExpressionPrinter {
  constructor(private readonly query: (query: Query) => string) {}

  print(expression: Expression): string {
    return this.tighterThan(expression, 0);
  }

  list(expressions: readonly Expression[]): string {
    return expressions.map((expression) => this.print(expression)).join(", ");
  }

  /** Empty if there are no items. */
  orderBy(items: readonly OrderItem[]): string {
    return items.length > 0 ? `ORDER BY ${this.orderItems(items)}` : "";
  }

  orderItems(items: readonly OrderItem[]): string {
    const printed = items.map(({ expression, descending, nulls }) =>
      words(this.print(expression), descending && "DESC", nulls && `NULLS ${nulls.toUpperCase()}`),
    );
    return printed.join(", ");
  }

  window({ base, partitionBy, orderBy, frame }: WindowSpecification): string {
    const inside = words(
      base && quoteName(base.name),
      partitionBy.length > 0 && `PARTITION BY ${this.list(partitionBy)}`,
      this.orderBy(orderBy),
      frame &&
        `${frame.unit.toUpperCase()} BETWEEN ${this.bound(frame.start, "PRECEDING")} AND ${this.bound(frame.end, "FOLLOWING")}`,
    );
    return `(${inside})`;
  }

  private bound(bound: WindowBound, unboundedSide: string): string {
    if ("offset" in bound) return `${this.print(bound.offset)} ${bound.kind.toUpperCase()}`;
    return bound.kind === "current" ? "CURRENT ROW" : `UNBOUNDED ${unboundedSide}`;
  }

  private tighterThan(expression: Expression, floor: number): string {
    const [text, precedence] = this.printed(expression);
    return precedence > floor ? text : `(${text})`;
  }

  private printed(expression: Expression): Printed {
    if (expression.kind === "operation") {
      return this.operator(expression) ?? [this.specialCall(expression), PRECEDENCE.primary];
    }
    if (expression.kind !== "quantified") {
      return [
        this.atom(expression),
        expression.kind === "number" && expression.text.startsWith("-") ? PRECEDENCE.sign : PRECEDENCE.primary,
      ];
    }
    const { operand, comparison, quantifier, query } = expression;
    const test = comparison === "=" && quantifier === "ANY" ? "IN" : `${comparison} ${quantifier}`;
    return [
      `${this.tighterThan(operand, PRECEDENCE.membership)} ${test} (${this.query(query)})`,
      PRECEDENCE.comparison,
    ];
  }

  private atom(expression: Exclude<Expression, { kind: "operation" | "quantified" }>): string {
    switch (expression.kind) {
      case "name":
        return dotted(expression.parts);
      case "star":
        return expression.qualifier.length > 0 ? `${dotted(expression.qualifier)}.*` : "*";
      case "null":
        return "NULL";
      case "boolean":
        return String(expression.value ?? "unknown").toUpperCase();
      case "number":
        return expression.text;
      case "string":
        return quoteString(expression.value);
      case "binary":
        return `X'${expression.value.toHex()}'`;
      case "temporal":
        return `${expression.type === "TIMESTAMP_LTZ" ? "TIMESTAMP WITH LOCAL TIME ZONE" : expression.type} ${quoteString(expression.text)}`;
      case "interval":
        return words(
          "INTERVAL",
          quoteString(expression.text),
          expression.unit,
          expression.lastUnit && `TO ${expression.lastUnit}`,
        );
      case "parameter":
        return "?";
      case "keyword":
        return expression.word;
      case "call":
        return this.call(expression);
      case "case":
        return this.caseExpression(expression);
      case "cast": {
        const type = expression.isJson ? "JSON" : typeName(expression.type);
        if (expression.isPostfix) return `${this.tighterThan(expression.operand, PRECEDENCE.sign)}::${type}`;
        return `${expression.name}(${this.print(expression.operand)} AS ${type})`;
      }
      case "field": {
        // A number would take the dot for its decimal point.
        const dot = expression.operand.kind === "number" ? " ." : ".";
        return this.tighterThan(expression.operand, PRECEDENCE.sign) + dot + quoteName(expression.field.name);
      }
      case "subquery":
      case "exists":
        return words(expression.kind === "exists" && "EXISTS", `(${this.query(expression.query)})`);
    }
  }

  private operator({ name, args }: Operation, not = ""): Printed | null {
    const above = (floor: number, index: number): string => this.tighterThan(args[index], floor);
    const member = (index: number): string => above(PRECEDENCE.membership, index);
    const infix = INFIX_PRECEDENCE.get(name);
    if (infix) return [`${above(infix - 1, 0)} ${name} ${above(infix, 1)}`, infix];
    switch (name) {
      case "AND":
      case "OR": {
        const precedence = name === "AND" ? PRECEDENCE.and : PRECEDENCE.or;
        return [args.map((_, index) => above(precedence, index)).join(` ${name} `), precedence];
      }
      case "NOT":
        if (args[0].kind === "operation" && NEGATABLE.includes(args[0].name)) return this.operator(args[0], "NOT ");
        return [`NOT ${above(PRECEDENCE.not, 0)}`, PRECEDENCE.not];
      case "NEGATE":
        return [`-${above(PRECEDENCE.sign, 0)}`, PRECEDENCE.sign];
      case "IN":
        return [
          `${member(0)} ${not}IN (${args[1].kind === "subquery" && args.length === 2 ? `+${member(1)}` : this.list(args.slice(1))})`,
          PRECEDENCE.membership,
        ];
      case "= ANY":
        return [
          `${above(PRECEDENCE.comparison - 1, 0)} = ANY (${args[1].kind === "subquery" ? "+" : ""}${above(0, 1)})`,
          PRECEDENCE.comparison,
        ];
      case "BETWEEN":
      case "BETWEEN SYMMETRIC":
        return [`${member(0)} ${not}${name} ${member(1)} AND ${member(2)}`, PRECEDENCE.membership];
      case "LIKE":
      case "SIMILAR TO":
        return [
          words(member(0), not + name, member(1), args.length > 2 && `ESCAPE ${member(2)}`),
          PRECEDENCE.membership,
        ];
      case "OVERLAPS":
        return [`(${this.list(args.slice(0, 2))}) OVERLAPS (${this.list(args.slice(2))})`, PRECEDENCE.membership];
      case "TIME DIFFERENCE":
        return [`(${above(PRECEDENCE.sign, 0)} - ${above(PRECEDENCE.sign, 1)}) ${above(0, 2)}`, PRECEDENCE.primary];
      case "IS JSON":
        return [`${member(0)} IS ${not}JSON ${member(1)}`, PRECEDENCE.is];
      case "ITEM":
        return [`${above(PRECEDENCE.sign, 0)}[${above(0, 1)}]`, PRECEDENCE.primary];
      default:
        return name.startsWith("IS ") ? [`${member(0)} ${name}`, PRECEDENCE.is] : null;
    }
  }

  private specialCall({ name, args }: Operation): string {
    const texts = args.map((arg) => this.print(arg));
    const separatedBy = (...separators: string[]): string =>
      `${name}(${texts.map((text, index) => (index === 0 ? text : separators[index - 1] + text)).join("")})`;
    switch (name) {
      case "ARRAY":
      case "MAP":
        return `${name}[${texts.join(", ")}]`;
      case "EXTRACT":
        return separatedBy(" FROM ");
      case "FLOOR":
      case "CEIL":
        return separatedBy(" TO ");
      case "TRIM":
        return separatedBy(" ", " FROM ");
      case "POSITION":
        texts[0] = this.tighterThan(args[0], PRECEDENCE.membership);
        return separatedBy(" IN ", " FROM ");
      case "SUBSTRING":
        return separatedBy(" FROM ", " FOR ");
      case "OVERLAY":
        return separatedBy(" PLACING ", " FROM ", " FOR ");
      default:
        if (name.startsWith("JSON_")) return `${name}(${jsonArguments(name, args, texts)})`;
        return args.length === 0 && name !== "ROW" ? name : `${name}(${texts.join(", ")})`;
    }
  }

  private call({ name, args, distinct, nulls, order, filter, over }: FunctionCall): string {
    const isJson = name.name === "JSON_OBJECTAGG" || name.name === "JSON_ARRAYAGG";
    const inside = words(
      distinct && "DISTINCT",
      name.name === "JSON_OBJECTAGG" ? jsonEntry(this.print(args[0]), this.print(args[1])) : this.list(args),
      isJson && nulls && `${nulls === "respect" ? "NULL" : "ABSENT"} ON NULL`,
    );
    return words(
      `${functionName(name)}(${inside})`,
      !isJson && nulls && `${nulls.toUpperCase()} NULLS`,
      order.length > 0 && `WITHIN GROUP (${this.orderBy(order)})`,
      filter && `FILTER (WHERE ${this.print(filter)})`,
      over && `OVER ${this.window(over)}`,
    );
  }

  private caseExpression({ operand, branches, otherwise }: Case): string {
    const cases = branches.map(({ when, result }) => `WHEN ${this.list(when)} THEN ${this.print(result)}`).join(" ");
    return words("CASE", operand && this.print(operand), cases, otherwise && `ELSE ${this.print(otherwise)}`, "END");
  }
}

function functionName({ name, qualifier }: FunctionCall["name"]): string {
  if (qualifier) return [...qualifier, name.toLowerCase()].map(quoteName).join(".");
  return /^[A-Z_]\w*$/.test(name) ? name : quoteName(name);
}

function jsonEntry(key: string, value: string): string {
  return `KEY ${key.startsWith("-") ? `(${key})` : key} VALUE ${value}`;
}

function jsonArguments(name: string, args: readonly Expression[], texts: readonly string[]): string {
  if (name === "JSON_OBJECT" || name === "JSON_ARRAY") {
    const [onNull, ...items] = texts;
    const entries = items.flatMap((item, index) => (index % 2 === 0 ? [jsonEntry(item, items[index + 1])] : []));
    return words((name === "JSON_ARRAY" ? items : entries).join(", "), `${onNull} ON NULL`);
  }
  const target = `${texts[0]}, ${texts[1]}`;
  if (name === "JSON_EXISTS") return `${target} ${texts[2]} ON ERROR`;
  const returning = args[2].kind === "cast" && !sameType(args[2].type, STRING) && `RETURNING ${typeName(args[2].type)}`;
  const behavior = (index: number, event: string): string | false =>
    texts[index] !== "NULL" &&
    words(texts[index].replace("_", " "), texts[index] === "DEFAULT" && texts[index + 1], "ON", event);
  if (name === "JSON_VALUE") return words(target, returning, behavior(3, "EMPTY"), behavior(5, "ERROR"));
  const wrapper = texts[3] !== "WITHOUT" && `WITH ${texts[3]} ARRAY WRAPPER`;
  return words(target, returning, wrapper, behavior(4, "EMPTY"), behavior(5, "ERROR"));
}
