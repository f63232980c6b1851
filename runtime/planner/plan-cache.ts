/**
 * The plans of recent queries, shared by all sessions. Queries that differ only in the values which their WHERE compares
 * have one generic plan, whether they write the values as literals or pass them as parameters.
 *
 * Nothing has to invalidate a plan. Binding is a pure function of the text, the values, the settings and the catalog's
 * answers, so a plan is used only if the caller's own resolver gives the same answers again. That also checks the
 * caller's grants at each execution. No plan holds the time or a random value, as the planner never evaluates one.
 */
import { sizeOf } from "../../core/allowance.ts";
import { UserError } from "../../core/errors.ts";
import { foldConstant } from "../../core/expression/constant.ts";
import { isScalarLiteral, type Lifted, liftableOperands } from "../../core/plan/bind/generic.ts";
import type { BindContext } from "../../core/plan/bind/index.ts";
import { bindLiteral } from "../../core/plan/bind/literals.ts";
import { asParameter, placeholderValue } from "../../core/plan/bind/placeholders.ts";
import type { Plan } from "../../core/plan/nodes/plan.ts";
import { comparedAs, expressionsIn, parametersOf } from "../../core/plan/parameters.ts";
import type { PointLookup } from "../../core/plan/point-lookup.ts";
import type { Expression } from "../../core/sql/ast/expression.ts";
import type { QueryStatement } from "../../core/sql/ast/statement.ts";
import { exprKey, type Literal, literal } from "../../core/types/expression.ts";
import { isNested, isString, type SqlType, typeName } from "../../core/types/sql-type.ts";
import type { Value } from "../../core/types/value.ts";
import { Lru } from "../system/lru.ts";
import { type Dependency, recording, stillHold } from "./plan-dependencies.ts";
import type { Planner, StatementSource } from "./planner.ts";

const MOST_PLANS = 256;
/** A query is not cached if its script or its values are longer than this, or if its plan has more expressions. */
const MOST_BYTES = 8192;
const MOST_EXPRESSIONS = 4096;

export interface QueryPlan {
  readonly bound: Plan;
  /** Set by the first execution. */
  optimized?: { readonly plan: Plan; readonly lookup: PointLookup | undefined };
}

/** A plan, and the values that its parameters have in one execution. */
export interface Execution {
  readonly plan: QueryPlan;
  readonly values: readonly Literal[];
}

interface Entry {
  readonly plan: QueryPlan;
  /** The values that it was bound with. It holds only for those that did not become parameters. */
  readonly values: readonly Literal[];
  readonly parameters: ReadonlyMap<number, SqlType>;
  readonly dependencies: readonly Dependency[];
}

export class PlanCache {
  readonly #entries = new Lru<string, Entry>(MOST_PLANS);

  async planFor(statement: QueryStatement, binding: BindContext, planner: Planner): Promise<Execution> {
    const shape = planner.source && shapeOf(statement, planner.source, binding);
    const uncached = async (): Promise<Execution> => ({
      plan: { bound: await planner.bind(statement.query, binding) },
      values: [],
    });
    if (!shape) return uncached();

    const cached = this.#entries.get(shape.key);
    const hit = cached && executionOf(cached, shape, binding);
    if (hit && stillHold(cached.dependencies, binding.catalog)) return hit;

    const dependencies: Dependency[] = [];
    const catalog = recording(binding.catalog, dependencies);
    const bound = await planner.bind(statement.query, { ...binding, catalog, lifted: shape });
    if (!expressionsIn(bound).drop(MOST_EXPRESSIONS).next().done) return uncached();
    const entry = { plan: { bound }, values: shape.values, parameters: parametersOf(bound), dependencies };
    this.#entries.set(shape.key, entry);
    return executionOf(entry, shape, binding) as Execution;
  }
}

/** Undefined unless the entry's plan holds for these values. */
function executionOf(entry: Entry, shape: Shape, binding: BindContext): Execution | undefined {
  const values = shape.values.map((value, position) => {
    const type = entry.parameters.get(position);
    if (type) return comparedAs(value, type, binding);
    return exprKey(value) === exprKey(entry.values[position]) ? value : undefined;
  });
  if (!values.every((value) => value !== undefined)) return undefined;
  return { plan: entry.plan, values: entry.parameters.size > 0 ? values : [] };
}

/** A query with its values taken out. The key has all that its plan depends on, but for them and the catalog. */
interface Shape extends Lifted {
  readonly key: string;
}

/** Undefined if the query is not to be cached. The values are those of its placeholders, and then of its lifted literals. */
function shapeOf({ query, span }: QueryStatement, source: StatementSource, binding: BindContext): Shape | undefined {
  const { script, firstPlaceholder, placeholders } = source;
  // The names and strings of a plan are slices of its script, and keep all of that alive.
  if (script.length > MOST_BYTES) return undefined;
  const values = Array.from({ length: placeholders }, (_, position) => {
    const index = firstPlaceholder + position;
    return constantOf({ kind: "parameter", index, span }, binding);
  });
  const positions = new Map<Expression, number>();
  const pieces: string[] = [];
  let offset = span.start;
  for (const operand of liftableOperands(query)) {
    if (operand.kind === "parameter") {
      positions.set(operand, operand.index - firstPlaceholder);
      continue;
    }
    positions.set(operand, values.push(constantOf(operand, binding)) - 1);
    pieces.push(script.slice(offset, operand.span.start));
    offset = operand.span.end;
  }
  pieces.push(script.slice(offset, span.end));
  if (!values.every((value) => value !== undefined)) return undefined;
  if (values.reduce((bytes, { value }) => bytes + sizeOf(value), 0) > MOST_BYTES) return undefined;

  // No comparison depends on the length of a string.
  const types = values.map(({ type }) => (isString(type) ? type.kind : typeName(type)));
  const { catalog, timeZone, lossyValues, parameterTypes } = binding;
  const key = JSON.stringify([pieces, types, catalog.database, timeZone, lossyValues, parameterTypes]);
  return { key, values, positions };
}

/** Undefined for a collection, and for a mistake, which the binder reports in its turn. */
function constantOf(node: Expression, binding: BindContext): Literal | undefined {
  if (node.kind === "parameter" && binding.areTyped) {
    const type = binding.parameterTypes?.[node.index] as SqlType;
    return isNested(type) ? undefined : literal(binding.params?.[node.index] as Value, type);
  }
  try {
    const written = node.kind === "parameter" ? placeholderValue(node, binding) : node;
    if (!isScalarLiteral(written)) return undefined;
    const value = bindLiteral(written);
    const type = node.kind === "parameter" && binding.parameterTypes?.[node.index];
    return foldConstant(type ? asParameter(value, node.index, type) : value, binding);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}
