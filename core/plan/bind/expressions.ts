/** Turns the syntax of an expression into a typed expression. */

import { at, didYouMean, UserError } from "../../errors.ts";
import { foldConstant } from "../../expression/constant.ts";
import { allAggregates, findAggregate } from "../../functions/aggregates/registry.ts";
import {
  allOf,
  anyOf,
  call,
  castTo,
  misappliedError,
  tryCastTo,
  userCall,
  volatilityOf,
} from "../../functions/calls/call.ts";
import { allFunctions, findFunction, type PublicName } from "../../functions/calls/registry.ts";
import { callsUserFunction, type UserSignature } from "../../functions/calls/user.ts";
import { namesOf } from "../../functions/definition.ts";
import { SYNONYMS, type Synonym, synonymsOf } from "../../functions/synonyms/synonyms.ts";
import { keepTime } from "../../patience.ts";
import type { Case, Expression, FunctionCall, Name, Operation, OrderItem } from "../../sql/ast/expression.ts";
import { partsOfCall } from "../../sql/ast/tree.ts";
import { parseExpression } from "../../sql/grammar/parser.ts";
import { functionAdvice } from "../../sql/mistakes/foreign-functions.ts";
import { unknownFunctionAdvice } from "../../sql/mistakes/names.ts";
import { parseArray } from "../../types/array-text.ts";
import { columnsRead, type Expr, type Literal, literal, UNTYPED_NULL } from "../../types/expression.ts";
import { semanticsOf } from "../../types/semantics.ts";
import {
  arrayOf,
  BOOLEAN,
  char,
  INT,
  isInteger,
  isString,
  type SqlType,
  STRING,
  type TypeOf,
  typeName,
  withNullable,
} from "../../types/sql-type.ts";
import type { Row } from "../../types/value.ts";
import { refuseVariantOrder } from "../../types/variant.ts";
import { isGroupingCall, userFunctionOf } from "./calls.ts";
import { compare } from "./comparisons.ts";
import { disjunctionOf } from "./disjunctions.ts";
import { Clause, type Environment } from "./environment.ts";
import { inline } from "./inlining.ts";
import { bindLiteral } from "./literals.ts";
import { bindPlaceholder, isBeingPrepared } from "./placeholders.ts";
import { jsonCast, postfixCast } from "./postfix-casts.ts";
import { type Ordering, oneRow } from "./rows.ts";
import { EMPTY_SCOPE, fieldOf, lookUp } from "./scope.ts";
import { detached, withinDefinition } from "./stored-text.ts";
import { exists, quantified, scalarSubquery } from "./subqueries.ts";

/** Binding a node takes about as long as walking so many. */
const BINDING_STEPS = 16;

export function bindExpression(node: Expression, clause: Clause): Expr {
  const expr = bindPart(node, clause);
  return clause.groupKeys?.checked(expr) ?? expr;
}

export function bindCondition(node: Expression, clause: Clause, keyword = clause.name): Expr {
  const expr = bindExpression(node, clause);
  if (expr.type.kind === "BOOLEAN" || expr.type.kind === "NULL") return castTo(expr, BOOLEAN);
  throw new UserError(`${keyword} needs a BOOLEAN condition, and this is ${typeName(expr.type)}.`, node.span);
}

/** NULL is the lowest value, unless the item says where it goes. */
export function orderingOf({ descending, nulls, span }: OrderItem, expr: Expr): Ordering {
  refuseVariantOrder(expr.type);
  if (expr.type.kind === "MAP" || expr.type.kind === "MULTISET") {
    throw new UserError(`Cannot ORDER BY a ${expr.type.kind}, whose values have no order.`, span);
  }
  return { expr, descending, nullsFirst: nulls ? nulls === "first" : !descending };
}

/** The value of an expression that reads no column, clock or random number, unless it is costly. */
export function asConstant(expr: Expr, { context }: Environment): Literal | undefined {
  if (expr.kind === "literal") return expr;
  if (columnsRead(expr).length > 0 || volatilityOf(expr) || callsUserFunction(expr)) return undefined;
  return foldConstant(expr, semanticsOf(context));
}

/** `what` names the expression's role, as the subject of a sentence. */
export function requireConstant(node: Expression, clause: Clause, what: string): Literal {
  const constant = at(node.span, () => asConstant(bindPart(node, clause), clause.environment));
  if (!constant) throw new UserError(`${what} must be a constant.`, node.span);
  return constant;
}

export function requireCount(node: Expression, clause: Clause, what: string): number {
  // A count changes no column, so any will do to describe the statement.
  if (node.kind === "parameter" && isBeingPrepared(clause.environment.context)) return 1;
  const { value, type } = requireConstant(node, clause, what);
  if (!isInteger(type) || value === null) throw new UserError(`${what} must be a whole number.`, node.span);
  const count = Number(value);
  if (count < 0) throw new UserError(`${what} must not be negative.`, node.span);
  return count;
}

/** A clause that reads no table. */
export function emptyClause(name: string, environment: Environment): Clause {
  return new Clause(name, environment, { rows: oneRow(environment.space), scope: EMPTY_SCOPE });
}

function bindPart(node: Expression, clause: Clause): Expr {
  keepTime(BINDING_STEPS);
  if (node.afterAll && lookUp(clause.scope, [node.afterAll])) {
    const { name, span } = node.afterAll;
    throw new UserError(`'${name}' could be the keyword or the column here. Leave it out, or write \`${name}\`.`, span);
  }
  const expr = at(node.span, () => bindNode(node, clause));
  return clause.groupKeys?.replaced(expr) ?? expr;
}

function bindNode(node: Expression, clause: Clause): Expr {
  const { environment } = clause;
  switch (node.kind) {
    case "name":
      return bindName(node, clause);
    case "star":
      throw new UserError("'*' can stand only by itself in a select list, or in COUNT(*).");
    case "parameter":
      return bindPlaceholder(node, environment.context, (value) => {
        environment.expansion.replace<Expression>(node, value);
        return bindNode(value, clause);
      });
    case "keyword":
      return literal(node.word, char(node.word.length));
    case "operation": {
      const args = node.args.map((arg) => bindPart(arg, clause));
      return bindOperation(node, args, environment);
    }
    case "call":
      return clause.results.get(node) ?? bindCall(node, clause);
    case "case":
      return bindCase(node, clause);
    case "cast": {
      const operand = bindPart(node.operand, clause);
      const json = jsonCast(node, operand, environment);
      if (json) return json;
      if (node.isPostfix) return postfixCast(node, operand, environment);
      return node.name === "CAST"
        ? (spelledArray(operand, node.type, environment) ?? castTo(operand, node.type))
        : tryCastTo(operand, node.type);
    }
    case "field":
      return fieldOf(bindPart(node.operand, clause), node.field);
    case "subquery":
      return scalarSubquery(clause, environment.bindQuery(node.query, clause.nested()));
    case "exists":
      return exists(clause, environment.bindQuery(node.query, clause.nested()).rows);
    case "quantified": {
      const operand = bindExpression(node.operand, clause);
      const result = environment.bindQuery(node.query, clause.nested());
      return quantified(clause, operand, node.comparison, node.quantifier, result);
    }
    default:
      return bindLiteral(node);
  }
}

function bindName({ parts }: Name, clause: Clause): Expr {
  if (parts.length === 1 && parts[0].name.toUpperCase() === "PI" && !lookUp(clause.scope, parts)) return call("PI", []);
  const { expr, fields } = clause.resolve(parts);
  return fields.reduce((row, name) => {
    const field = fieldOf(row, name);
    return clause.groupKeys?.replaced(field) ?? field;
  }, expr);
}

function bindOperation({ name, span }: Operation, args: readonly Expr[], environment: Environment): Expr {
  const [first, second, third] = args;
  const between = (low: Expr, high: Expr): Expr => allOf([compare(">=", first, low), compare("<=", first, high)]);
  switch (name) {
    case "=":
    case "<>":
    case "<":
    case "<=":
    case ">":
    case ">=":
      return compare(name, first, second);
    case "BETWEEN":
      return between(second, third);
    case "BETWEEN SYMMETRIC":
      return anyOf([between(second, third), between(third, second)]);
    case "IN":
      return first.type.kind === "ROW"
        ? disjunctionOf(args.slice(1).map((row) => compare("=", first, row)))
        : call(name, args);
    case "= ANY":
      return bindAny(first, second, environment);
    case "OR":
      return disjunctionOf(args);
    case "ITEM":
      return first.type.kind === "ROW" && second.kind === "literal" && second.value !== null
        ? fieldOf(first, { name: fieldName(first.type, second), span })
        : call(name, args);
    default:
      return call(name, args);
  }
}

/** The array that a literal such as `'{1,2}'` spells. Undefined for any other expression, or type. */
function spelledArray(expr: Expr, type: SqlType, environment: Environment): Expr | undefined {
  const items = expr.kind === "literal" && typeof expr.value === "string" ? parseArray(expr.value) : undefined;
  if (type.kind !== "ARRAY" || !items?.every((item): item is string | null => !Array.isArray(item))) return undefined;
  // A cast would drop the fraction.
  if (isInteger(type.element) && items.some((item) => item?.includes("."))) return undefined;
  const elements = items.map((item) => asConstant(castTo(literal(item, STRING), type.element), environment)?.value);
  return elements.every((element) => element !== undefined) ? literal(elements, type) : undefined;
}

/** As IN over the elements of an array. A parameter with no type is taken for one, as in Postgres. */
function bindAny(value: Expr, other: Expr, environment: Environment): Expr {
  const isUntyped = other.type.kind === "NULL" && other.kind !== "literal" && value.type.kind !== "NULL";
  const list = arrayOf(isString(value.type) ? STRING : withNullable(value.type, true));
  const array = isUntyped ? castTo(other, list) : (spelledArray(other, list, environment) ?? other);
  if (array.type.kind !== "ARRAY" || value.type.kind === "ARRAY") return compare("=", value, array);
  const { element } = array.type;
  const elements = asConstant(array, environment)?.value as Row | null | undefined;
  if (elements?.length === 0) return literal(false, BOOLEAN);
  if (elements) return call("IN", [value, ...elements.map((one) => literal(one, element))]);
  const holds = (sought: Expr): Expr => call("ARRAY_CONTAINS", [array, sought]);
  const mayBeAny = allOf([call("IS NULL", [value]), call(">", [call("CARDINALITY", [array]), literal(0, INT)])]);
  const unknown = literal(null, BOOLEAN);
  return call("CASE", [
    mayBeAny,
    unknown,
    holds(value),
    literal(true, BOOLEAN),
    holds(literal(null, element)),
    unknown,
    holds(value),
  ]);
}

/** Undefined if the synonym is not for these arguments. */
function bindSynonym(synonym: Synonym, args: readonly Expr[], environment: Environment): Expr | undefined {
  if (args.length !== synonym.arity) return undefined;
  if (!synonym.constant) return synonym.expand(args, "");
  const [index, example] = synonym.constant;
  const { value } = asConstant(args[index], environment) ?? {};
  if (typeof value === "string") return synonym.expand(args, value);
  // The parameter stays in the plan, so that its type is inferred.
  const described = isBeingPrepared(environment.context) ? synonym.expand(args, example) : undefined;
  return described && call("CASE", [call("IS NULL", [castTo(args[index], STRING)]), UNTYPED_NULL, described]);
}

/** A ROW's subscript is a field's name, or its position from 1. */
function fieldName({ fields }: TypeOf<"ROW">, { type, value }: Literal): string {
  return (isInteger(type) ? fields[Number(value) - 1]?.name : undefined) ?? String(value);
}

function bindCall(node: FunctionCall, clause: Clause): Expr {
  const { name, span } = node.name;
  if (node.over) throw new UserError(`${name} with OVER cannot be used in ${clause.name}.`);
  if (findAggregate(name)?.kind === "window") throw new UserError(`${name} needs an OVER clause.`);
  if (isGroupingCall(node, clause.environment))
    throw new UserError(`${name} is an aggregate, and cannot be used in ${clause.name}.`);
  const { context, expansion } = clause.environment;
  if (name === "CURRENT_DATABASE" && context.catalog.database !== undefined) {
    if (node.args.length > 0) throw new UserError(`${name} takes no arguments.`, span);
    // A view or a materialized table keeps the database that it was defined in.
    const operand = { kind: "string", value: context.catalog.database, span } as const;
    const constant: Expression = { kind: "cast", name: "CAST", operand, type: STRING, span };
    expansion.replace<Expression>(node, constant);
    return bindPart(constant, clause);
  }
  const declared = userFunctionOf(node, clause.environment);
  if (declared?.form === "table") {
    throw new UserError(`${name} is a table function. Call it in FROM, as LATERAL TABLE(${name}(…)).`);
  }
  if (declared) return bindUserCall(node, declared, clause);
  const [isBuiltIn, synonyms] = [findFunction(name) !== undefined, synonymsOf(name)];
  if (node.name.qualifier || (!isBuiltIn && synonyms.length === 0)) {
    const names = namesOf([...allFunctions(), ...allAggregates(), ...SYNONYMS]);
    throw new UserError(
      `There is no function '${partsOfCall(node).join(".")}'.${unknownFunctionAdvice(name, names)}`,
      span,
      {
        condition: "unknownFunction",
      },
    );
  }
  const args = bindArguments(node, clause);
  for (const synonym of synonyms) {
    const expanded = bindSynonym(synonym, args, clause.environment);
    if (expanded) return expanded;
  }
  if (!isBuiltIn) throw misappliedError(synonyms[0], args);
  return call(name as PublicName, args);
}

function bindArguments(node: FunctionCall, clause: Clause): Expr[] {
  if (node.over || node.distinct || node.filter || node.nulls || node.order.length > 0) {
    const { name } = node.name;
    throw new UserError(`${name} is not an aggregate, so it takes no DISTINCT, FILTER, ORDER BY or NULLS clause.`);
  }
  return node.args.map((arg) => bindPart(arg, clause));
}

function bindUserCall(node: FunctionCall, declared: UserSignature, clause: Clause): Expr {
  const checked = userCall(declared, bindArguments(node, clause));
  const { sql, returns } = declared;
  if (!sql) return checked;
  return withinDefinition(`function '${node.name.name.toLowerCase()}'`, node.span, () => {
    const body = { ...sql, expression: parseExpression(sql.expression), returns };
    return inline(body, checked.args, detached(clause.environment, sql.callees), bindExpression);
  });
}

/** The rows that a table function gives, as an ARRAY. */
export function bindTableCall(node: FunctionCall, clause: Clause): Expr {
  return at(node.span, () => {
    const declared = userFunctionOf(node, clause.environment);
    if (declared?.form === "table") return bindUserCall(node, declared, clause);
    const advice =
      functionAdvice(node.name.name) ??
      "There are UNNEST, TUMBLE, HOP, CUMULATE, SESSION, FROM_CHANGELOG and TO_CHANGELOG, and those that CREATE FUNCTION … RETURNS TABLE has made.";
    throw new UserError(
      `There is no table function '${partsOfCall(node).join(".")}'.${didYouMean(node.name.name, ["UNNEST"])} ${advice}`,
      node.name.span,
      { condition: "unknownFunction" },
    );
  });
}

function bindCase(node: Case, clause: Clause): Expr {
  const operand = node.operand && bindPart(node.operand, clause);
  const args = node.branches.flatMap(({ when, result }) => {
    const values = when.map((value) => bindPart(value, clause));
    return [anyOf(operand ? values.map((value) => compare("=", operand, value)) : values), bindPart(result, clause)];
  });
  return call("CASE", [...args, node.otherwise ? bindPart(node.otherwise, clause) : UNTYPED_NULL]);
}
