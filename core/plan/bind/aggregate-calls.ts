/** Lowers written aggregate calls to the primitive calls of one Aggregate or Over node. */

import { at, UserError } from "../../errors.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { AggregateFunction, AggregateUse, PrimitiveOptions } from "../../functions/aggregates/definition.ts";
import type { AggregateName } from "../../functions/aggregates/registry.ts";
import { call, canFail, misappliedError } from "../../functions/calls/call.ts";
import type { FunctionCall } from "../../sql/ast/expression.ts";
import { columnRef, type Expr, literal, UNTYPED_NULL } from "../../types/expression.ts";
import { type SqlType, withNullable } from "../../types/sql-type.ts";
import { type Deferred, sortKeys } from "./algebra.ts";
import type { Clause } from "./environment.ts";
import { bindCondition, bindExpression, orderingOf } from "./expressions.ts";
import { fingerprint, type Ordering } from "./rows.ts";

/** What the node will do with its calls. */
interface CallSite {
  /** Whether a call may see no row at all. */
  readonly mayBeEmpty: boolean;
  /** Whether a row of NULLs may stand in for the node's output. */
  readonly mayBePadded: boolean;
  /** The order of the rows, for a call to which it matters. */
  arrival(): readonly Ordering[];
}

interface Primitive extends PrimitiveOptions {
  readonly name: AggregateName;
  readonly args: readonly Expr[];
  readonly type: SqlType;
  readonly filter: Expr | null;
  readonly order: readonly Ordering[];
}

/** Equal primitives are shared, as the SUM of `SUM(x)` and `AVG(x)` is. */
export class AggregateCalls {
  private readonly primitives = new Map<string, Deferred<AggregateCall>>();

  constructor(
    private readonly clause: Clause,
    private readonly site: CallSite,
  ) {}

  get calls(): Deferred<AggregateCall>[] {
    return [...this.primitives.values()];
  }

  bind(node: FunctionCall, definition: AggregateFunction): Expr {
    const { clause, site } = this;
    const args = argumentsOf(node, definition).map((arg) => bindExpression(arg, clause));
    const filter = node.filter ? bindCondition(node.filter, clause, "FILTER") : null;
    const written = node.order.map((item) => orderingOf(item, bindExpression(item.expression, clause)));
    const use: AggregateUse = {
      distinct: node.distinct,
      nulls: node.nulls,
      lossyValues: clause.environment.context.lossyValues,
      isCorrelated: clause.rows.pending.length > 0,
      primitive: (name, values, type, options = {}) => {
        const mayLackValues = site.mayBeEmpty || filter !== null || values.some((value) => value.type.nullable);
        const mayBeNull = mayLackValues || options.callee !== undefined;
        return this.add({
          distinct: node.distinct,
          ...options,
          name,
          args: values.map((value) => guarded(value, filter)),
          type: withNullable(type, options.empty === undefined && mayBeNull),
          filter,
          order: definition.dependsOnOrder ? [...written, ...site.arrival()] : [],
        });
      },
    };
    const expr = at(node.span, () => definition.lower(args, use));
    if (expr) return expr;
    throw new UserError(misappliedError({ ...definition, name: node.name.name }, args).message, node.span);
  }

  private add(primitive: Primitive): Expr {
    const { name, args, type, filter, order, empty } = primitive;
    const { distinct = false, keepNulls = false, separator, fractions, callee } = primitive;
    const operands = [...args, ...(filter ? [filter] : []), ...order.map(({ expr }) => expr)];
    const directions = order.map(({ descending, nullsFirst }) => [descending, nullsFirst]);
    const settings = [
      name,
      type.kind,
      args.length,
      distinct,
      keepNulls,
      separator,
      fractions,
      directions,
      callee?.name,
    ];
    const key = JSON.stringify([settings, operands.map((operand) => fingerprint(operand))]);
    const entry = this.primitives.get(key) ?? {
      id: this.clause.environment.space.newId(),
      operands,
      build: (positionOf) => ({
        name,
        args: args.map(positionOf),
        type,
        distinct,
        filter: filter && positionOf(filter),
        order: sortKeys(order, positionOf),
        keepNulls,
        ...(separator !== undefined && { separator }),
        ...(fractions && { fractions }),
        ...(callee && { callee }),
      }),
    };
    this.primitives.set(key, entry);
    if (empty === undefined || !this.site.mayBePadded) return columnRef(entry.id, type);
    return call("COALESCE", [columnRef(entry.id, withNullable(type, true)), literal(empty, type)]);
  }
}

function argumentsOf(node: FunctionCall, { name }: AggregateFunction): FunctionCall["args"] {
  if (name !== "COUNT") return node.args;
  const [first, ...others] = node.args;
  if (!first) throw new UserError("COUNT needs an argument. To count rows, write COUNT(*).", node.span);
  return first.kind === "star" && first.qualifier.length === 0 && others.length === 0 && !node.distinct
    ? []
    : node.args;
}

/** An argument must not fail on a row that FILTER discards. */
function guarded(value: Expr, filter: Expr | null): Expr {
  return filter && canFail(value) ? call("CASE", [filter, value, UNTYPED_NULL]) : value;
}
