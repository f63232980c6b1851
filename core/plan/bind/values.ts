/** VALUES. Its constants are worked out here, so that the plan has one node however many rows there are. */
import { at, UserError } from "../../errors.ts";
import { call, meetAs } from "../../functions/calls/call.ts";
import type { ValuesQuery } from "../../sql/ast/query.ts";
import { type Expr, literal } from "../../types/expression.ts";
import { type Field, INT, notNull, withNullable } from "../../types/sql-type.ts";
import type { Value } from "../../types/value.ts";
import * as build from "../build.ts";
import { joinRows } from "./algebra.ts";
import { assigned } from "./assignment.ts";
import type { Environment } from "./environment.ts";
import { asConstant, bindExpression, emptyClause } from "./expressions.ts";
import { fingerprint, type Result, refsOf, rowsOf } from "./rows.ts";
import { columnType } from "./set-operations.ts";

/** With `targets`, each value is assigned to its column, and need not match those of other rows. */
export function bindValues(node: ValuesQuery, environment: Environment, targets?: readonly Field[]): Result {
  const clause = emptyClause("VALUES", environment);
  const width = targets?.length ?? node.rows[0].values.length;
  const written = node.rows.map(({ values, span }) => {
    if (values.length !== width) {
      throw new UserError(`This row of VALUES needs ${width} values, and has ${values.length}.`, span);
    }
    return values.map((value) => bindExpression(value, clause));
  });
  const columns = Array.from({ length: width }, (_, position) => {
    const cells = written.map((row) => row[position]);
    const target = targets?.[position];
    const type = target?.type ?? columnType(cells, "VALUES", position);
    const converted = cells.map((cell, row) =>
      at(node.rows[row].values[position].span, () => {
        const cast = target ? assigned(cell, target) : meetAs(cell, type);
        return asConstant(cast, environment) ?? cast;
      }),
    );
    return storedColumn({ name: `EXPR$${position}`, type }, converted);
  });

  const varying = columns.filter(({ variants }) => variants.length > 0);
  const fields = [
    ...columns.map(({ field }) => field),
    ...varying.map(() => ({ name: "variant", type: notNull(INT) })),
  ];
  const lists = [...columns.map(({ constants }) => constants), ...varying.map(({ choices }) => choices)];
  const constants = rowsOf(
    environment.space,
    build.values(
      fields,
      written.map((_, row) => lists.map((list) => list[row])),
    ),
  );
  const refs = refsOf(constants);
  const outputs = columns.map((column, position) => {
    if (column.variants.length === 0) return { name: column.field.name, expr: refs[position] };
    const choice = refs[width + varying.indexOf(column)];
    const branches = column.variants.flatMap((variant, index) => [call("=", [choice, literal(index, INT)]), variant]);
    const expr = call("CASE", [...branches, refs[position]]);
    return { name: column.field.name, expr: { ...expr, type: withNullable(expr.type, column.nullable) } };
  });
  const hasSubqueries = clause.rows.ids.length > 0;
  return { rows: hasSubqueries ? joinRows(constants, clause.rows, "inner", []) : constants, columns: outputs };
}

/** One column. A row whose value is no constant, such as NOW(), holds the number of its expression instead. */
interface StoredColumn {
  readonly field: Field;
  readonly nullable: boolean;
  readonly constants: readonly Value[];
  readonly variants: readonly Expr[];
  /** For each row, its variant or -1. */
  readonly choices: readonly number[];
}

function storedColumn({ name, type }: Field, cells: readonly Expr[]): StoredColumn {
  const variants: Expr[] = [];
  const numbers = new Map<string, number>();
  const choices = cells.map((cell) => {
    if (cell.kind === "literal") return -1;
    const key = fingerprint(cell);
    const number = numbers.get(key) ?? variants.push(cell) - 1;
    numbers.set(key, number);
    return number;
  });
  const constants = cells.map((cell) => (cell.kind === "literal" ? cell.value : null));
  const field = { name, type: withNullable(type, constants.includes(null)) };
  return { field, nullable: cells.some((cell) => cell.type.nullable), constants, variants, choices };
}
