/** ASSERT, as the plan of the rows that its two queries do not have equally often. */

import { UserError } from "../../errors.ts";
import { call, castTo } from "../../functions/calls/call.ts";
import type { Assert } from "../../sql/ast/statement.ts";
import { childTypes, commonType, digitsOf } from "../../types/coercion.ts";
import { type Expr, literal } from "../../types/expression.ts";
import {
  arrayOf,
  BIGINT,
  BOOLEAN,
  bareTypeName,
  decimal,
  isFloating,
  isNumeric,
  isString,
  MAX_DECIMAL_PRECISION,
  mapOf,
  multisetOf,
  rowOf,
  type SqlType,
  STRING,
  type TypeKind,
  time,
  timestamp,
  timestampLtz,
  withNullable,
} from "../../types/sql-type.ts";
import type { Plan } from "../nodes/plan.ts";
import { filterRows } from "./algebra.ts";
import type { BindContext } from "./environment.ts";
import { finish, newEnvironment } from "./query.ts";
import { columnTitle } from "./scope.ts";
import { countedBySide } from "./set-operations.ts";

/** The type that keeps all that a text can say of a time. */
const FINEST: Readonly<Partial<Record<TypeKind, SqlType>>> = {
  DATE: timestamp(9),
  TIME: time(9),
  TIMESTAMP: timestamp(9),
  TIMESTAMP_LTZ: timestampLtz(9),
};

/** Its last column says how many copies too many the actual rows have, and is negative if they have too few. */
export function bindAssertion(statement: Assert, context: BindContext): Plan {
  const environment = newEnvironment(context);
  const actual = environment.bindQuery(statement.actual, environment);
  const expected = environment.bindQuery(statement.expected ?? statement.actual, environment);
  const span = statement.expected?.span;
  const names = actual.columns.map(({ name }) => name);
  if (expected.columns.length !== names.length) {
    const counts = `${names.length} and ${expected.columns.length}`;
    const columns = `The first has: ${names.join(", ")}. To expect no rows, write EQUALS ().`;
    throw new UserError(`The queries of ASSERT must have as many columns, and have ${counts}. ${columns}`, span);
  }
  const pairs = names.map((_, index) => [actual, expected].map(({ columns }) => columns[index].expr.type));
  const types = names.map((name, index) => {
    const [one, other] = pairs[index];
    const type = comparedType(one, other);
    if (type) return type;
    throw new UserError(
      `ASSERT cannot compare the column ${columnTitle(name)}, which is ${bareTypeName(one)}, with ${bareTypeName(other)}.`,
      span,
    );
  });
  const wanted = statement.expected ? expected.rows : filterRows(expected.rows, [literal(false, BOOLEAN)]);
  const { groups, keys, left, right } = countedBySide(
    [actual, { ...expected, rows: wanted }].map(({ rows, columns }) => ({
      rows,
      exprs: columns.map(({ expr }, index) => comparedAs(expr, types[index])),
    })),
  );
  const surplus = call("-", [left, right]);
  const shown = names.map((name, index) => ({ name, expr: shownAs(keys[index], pairs[index]) }));
  const columns = [...shown, { name: "surplus", expr: surplus }];
  return finish({ rows: filterRows(groups, [call("<>", [surplus, literal(0n, BIGINT)])]), columns }, environment);
}

/**
 * As in a UNION, but one side may be written as for an INSERT: a text for a time or a VARIANT, and 0.1 for a FLOAT.
 * And neither a DECIMAL nor the text of a time is rounded, which could hide a difference.
 */
function comparedType(a: SqlType, b: SqlType): SqlType | undefined {
  const spelled = [a, b].find((type) => isSpelledAs(type === a ? b : a, type));
  if (spelled) return FINEST[spelled.kind] ?? withNullable(spelled, true);
  const [left, right] = [childTypes(a), childTypes(b)];
  if (a.kind === b.kind && left.length > 0 && left.length === right.length) {
    const children = left.map((child, index) => comparedType(child, right[index]));
    return children.every((child) => child !== undefined) ? withChildren(a, children) : undefined;
  }
  const common = commonType([a, b]);
  if (common?.kind === "NULL") return STRING;
  if (common?.kind !== "DECIMAL" || !isNumeric(a) || !isNumeric(b)) return common;
  const scale = Math.max(digitsOf(a).scale, digitsOf(b).scale);
  return scale > common.scale ? decimal(MAX_DECIMAL_PRECISION, scale) : common;
}

function isSpelledAs(written: SqlType, type: SqlType): boolean {
  if (type.kind === "FLOAT") return isNumeric(written) && !isFloating(written);
  return isString(written) && (type.kind in FINEST || type.kind === "VARIANT");
}

/** A time that was compared with a text is shown in its own type, unless the text says more than that holds. */
function shownAs(key: Expr, pair: readonly SqlType[]): Expr {
  const own = pair.find(({ kind }) => kind in FINEST);
  if (!own || !pair.some(isString)) return key;
  const rounded = castTo(key, withNullable(own, true));
  return call("CASE", [call("=", [castTo(rounded, key.type), key]), castTo(rounded, STRING), castTo(key, STRING)]);
}

function withChildren(type: SqlType, children: readonly SqlType[]): SqlType {
  if (type.kind === "ROW") return rowOf(type.fields.map(({ name }, index) => ({ name, type: children[index] })));
  if (type.kind === "MAP") return mapOf(children[0], children[1]);
  return type.kind === "ARRAY" ? arrayOf(children[0]) : multisetOf(children[0]);
}

function comparedAs(expr: Expr, type: SqlType): Expr {
  return type.kind === "VARIANT" && isString(expr.type) ? call("PARSE_JSON", [expr]) : castTo(expr, type);
}
