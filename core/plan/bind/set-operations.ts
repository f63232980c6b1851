/** UNION, INTERSECT and EXCEPT. All but UNION ALL group the rows of both sides, and count those of each. */

import { UserError } from "../../errors.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { call, meetAs } from "../../functions/calls/call.ts";
import type { Query, SetOperation } from "../../sql/ast/query.ts";
import { commonType } from "../../types/coercion.ts";
import { columnRef, type Expr, literal } from "../../types/expression.ts";
import { BIGINT, BOOLEAN, bareTypeName, notNull, type SqlType } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { aggregateRows, type Deferred, filterRows, unionRows } from "./algebra.ts";
import { compute } from "./correlation.ts";
import type { Environment } from "./environment.ts";
import { positionOf, type Result, type Rows, stacked } from "./rows.ts";

interface Side {
  readonly rows: Rows;
  /** Their types are the same on each side. */
  readonly exprs: readonly Expr[];
}

export function bindSetOperation(node: SetOperation, environment: Environment): Result {
  const operands = operandsOf(node);
  const parts = operands.map((operand) => environment.bindQuery(operand, environment));
  const names = parts[0].columns.map(({ name }) => name);
  const uneven = parts.findIndex(({ columns }) => columns.length !== names.length);
  if (uneven >= 0) {
    const counts = `${names.length} and ${parts[uneven].columns.length}`;
    throw new UserError(
      `The sides of ${node.operator} must have as many columns, and have ${counts}.`,
      operands[uneven].span,
    );
  }
  const types = names.map((_, index) =>
    columnType(
      parts.map(({ columns }) => columns[index].expr),
      node.operator,
      index,
    ),
  );
  const sides = parts.map(({ rows, columns }) => ({
    rows,
    exprs: columns.map(({ expr }, index) => meetAs(expr, types[index])),
  }));
  const [rows, refs] = combined(node, sides);
  return { rows, columns: names.map((name, index) => ({ name, expr: refs[index] })) };
}

/** A chain of like UNIONs is one operation. */
function operandsOf(node: SetOperation): Query[] {
  const { left, right } = node;
  const continues = left.kind === "setOperation" && left.operator === "UNION" && node.operator === "UNION";
  return [...(continues && left.all === node.all ? operandsOf(left) : [left]), right];
}

/** The type in which the values of one column of a set operation or of VALUES meet. */
export function columnType(values: readonly Expr[], operation: string, position: number): SqlType {
  const type = commonType(values.map((value) => value.type));
  if (type) return type;
  const names = new Set(values.map((value) => bareTypeName(value.type)));
  throw new UserError(`Column ${position + 1} of ${operation} has types that do not match: ${[...names].join(", ")}.`);
}

function combined({ operator, all }: SetOperation, sides: readonly Side[]): [Rows, Expr[]] {
  if (operator === "UNION") {
    const [rows, refs] = unionRows(sides);
    return all ? [rows, refs] : aggregateRows(rows, refs, []);
  }
  const { groups, keys, left, right } = countedBySide(sides);
  if (all) {
    const [rows, [copies]] = compute(groups, [call(operator === "INTERSECT" ? "LEAST" : "-", [left, right])]);
    return [stacked(rows, build.repeat(rows.plan, positionOf(rows, copies.index))), keys];
  }
  const zero = literal(0n, BIGINT);
  return [
    filterRows(groups, [call(">", [left, zero]), call(operator === "INTERSECT" ? ">" : "=", [right, zero])]),
    keys,
  ];
}

/** Each distinct row of two sides, and how often each side has it. */
export function countedBySide(sides: readonly Side[]): { groups: Rows; keys: Expr[]; left: Expr; right: Expr } {
  const flagged = sides.map(({ rows, exprs }, side) => ({
    rows,
    exprs: [literal(side === 0, BOOLEAN), literal(side === 1, BOOLEAN), ...exprs],
  }));
  const [united, [isLeft, isRight, ...values]] = unionRows(flagged);
  const counts = [isLeft, isRight].map(
    (flag): Deferred<AggregateCall> => ({
      id: united.space.newId(),
      operands: [flag],
      build: (at) => ({ ...build.aggregateCall("COUNT", [], notNull(BIGINT)), filter: at(flag) }),
    }),
  );
  const [groups, keys] = aggregateRows(united, values, counts);
  const [left, right] = counts.map(({ id }) => columnRef(id, notNull(BIGINT)));
  return { groups, keys, left, right };
}
