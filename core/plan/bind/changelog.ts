/** FROM_CHANGELOG and TO_CHANGELOG, between a table that changes and a log that has a code for each change. */
import type { RowKind } from "../../consolidate/row-kinds.ts";
import { didYouMean, UserError } from "../../errors.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import { call, castTo, internalCall } from "../../functions/calls/call.ts";
import type { ChangelogTable } from "../../sql/ast/query.ts";
import { columnRef, type Expr, literal } from "../../types/expression.ts";
import { reversed } from "../../types/sort-key.ts";
import { BIGINT, INT, isString, notNull, STRING, typeName } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { OverCall } from "../nodes/plan.ts";
import { aggregateRows, type Deferred, filterRows, overRows } from "./algebra.ts";
import { withArrival } from "./arrival.ts";
import { compute } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression, orderingOf, requireConstant } from "./expressions.ts";
import { type Output, place, positionOf, type Result, type Rows, refsOf, rowsOf, stacked } from "./rows.ts";
import { requireColumn, type ScopeColumn, type Source } from "./scope.ts";

const KINDS = { INSERT: "+I", UPDATE_BEFORE: "-U", UPDATE_AFTER: "+U", DELETE: "-D" } as const;

/** Each code of the log, with a kind of change that it stands for. */
type Mapping = readonly { readonly code: string; readonly kind: RowKind }[];

interface Conversion {
  readonly node: ChangelogTable;
  readonly clause: Clause;
  /** Those of PARTITION BY, which come first in the result. */
  readonly keys: readonly ScopeColumn[];
  readonly others: readonly ScopeColumn[];
  readonly mapping: Mapping;
}

export function bindChangelog(node: ChangelogTable, input: Source, environment: Environment): Source {
  if (input.rows.pending.length > 0) throw new UserError(`The input of ${node.name} cannot read an enclosing query.`);
  const clause = new Clause(node.name, environment, input);
  const shown = input.scope.columns.filter(({ hidden }) => !hidden);
  for (const column of shown) column.onRead?.();
  const keys = node.partitionBy.map(({ parts }) =>
    requireColumn(shown, parts[parts.length - 1], `the input of ${node.name}`),
  );
  const others = shown.filter((column) => !keys.includes(column));
  const conversion = { node, clause, keys, others, mapping: mappingOf(node, clause) };
  const { rows, columns } = node.name === "TO_CHANGELOG" ? toChangelog(conversion) : fromChangelog(conversion);
  return { rows, scope: { ranges: [], columns: columns.map(({ name, expr }) => ({ name, expr })) } };
}

function toChangelog({ node, clause, keys, others, mapping }: Conversion): Result {
  const name = node.op?.name ?? "op";
  const columns = [...keys, ...others];
  if (columns.some((column) => column.name === name)) {
    throw new UserError(
      `The input has a column '${name}' already. Give the operations another name with op => DESCRIPTOR(…).`,
    );
  }
  const input = build.project(
    clause.rows.plan,
    columns.map(({ expr }) => place(clause.rows, expr)),
    columns.map((column) => column.name),
  );
  const rows = rowsOf(clause.rows.space, build.changelog(input, [...keys.keys()]));
  const refs = refsOf(rows);
  const isOfKind = (kind: RowKind): Expr => call("=", [refs[columns.length], literal(kind, STRING)]);
  const code = call("CASE", [
    ...mapping.flatMap(({ code, kind }) => [isOfKind(kind), literal(code, STRING)]),
    literal(null, STRING),
  ]);
  const hasFullDeletes = policyOf(node, clause, [true, false]);
  if (!hasFullDeletes && keys.length === 0) throw new UserError("produces_full_deletes => FALSE needs PARTITION BY.");
  const results = columns.map(({ name }, index): Output => {
    const isKept = hasFullDeletes || index < keys.length;
    return {
      name,
      expr: isKept ? refs[index] : call("CASE", [isOfKind("-D"), literal(null, refs[index].type), refs[index]]),
    };
  });
  return {
    rows: filterRows(rows, [call("IS NOT NULL", [code])]),
    columns: results.toSpliced(keys.length, 0, { name, expr: code }),
  };
}

function fromChangelog(conversion: Conversion): Result {
  const { node, clause, keys, others, mapping } = conversion;
  const op = requireColumn(others, node.op ?? { name: "op", span: node.span }, "the input of FROM_CHANGELOG");
  if (!isString(op.expr.type))
    throw new UserError(`The column '${op.name}' must be text, and is ${typeName(op.expr.type)}.`);
  const has = (kind: RowKind): boolean => mapping.some((entry) => entry.kind === kind);
  if (keys.length === 0 && has("+U") && !has("-U")) {
    throw new UserError(
      "With UPDATE_AFTER but no UPDATE_BEFORE, only a key can tell which row is replaced. Add PARTITION BY after the table.",
    );
  }
  const unknown =
    policyOf(node, clause, ["FAIL", "SKIP"]) === "SKIP"
      ? literal(0, INT)
      : internalCall("$UNKNOWN_OPERATION", [op.expr], notNull(INT));
  const branches = mapping.flatMap(({ code, kind }) => [
    call("=", [op.expr, literal(code, STRING)]),
    literal(kind[0] === "+" ? 1 : -1, INT),
  ]);
  const [signed, [sign]] = compute(clause.rows, [call("CASE", [...branches, unknown])]);
  const rows = filterRows(signed, [call("<>", [sign, literal(0, INT)])]);
  const columns = [...keys, ...others.filter((column) => column !== op)];
  return keys.length > 0 ? { rows: latestOfEachKey(conversion, rows, sign), columns } : netted({ rows, columns }, sign);
}

/** A key's row is its latest, unless that takes it back. */
function latestOfEachKey({ node, clause, keys }: Conversion, log: Rows, sign: Expr): Rows {
  const [rows, arrival] = withArrival(log);
  const written = node.orderBy.map((item) => {
    if (item.expression.kind !== "name")
      throw new UserError("ORDER BY of FROM_CHANGELOG takes only columns.", item.span);
    return orderingOf(item, bindExpression(item.expression, clause));
  });
  const order = reversed([...written, ...arrival]);
  const number: Deferred<OverCall> = {
    id: rows.space.newId(),
    operands: [],
    build: () => ({ kind: "rank", name: "ROW_NUMBER" }),
  };
  const numbered = overRows(
    rows,
    keys.map(({ expr }) => expr),
    order,
    [number],
  );
  const isLatest = call("=", [columnRef(number.id, notNull(BIGINT)), literal(1n, BIGINT)]);
  return filterRows(numbered, [isLatest, call(">", [sign, literal(0, INT)])]);
}

/** Each row as often as it was added and not taken back. */
function netted({ rows, columns }: Result, sign: Expr): Result {
  const sum: Deferred<AggregateCall> = {
    id: rows.space.newId(),
    operands: [sign],
    build: (at) => build.aggregateCall("SUM", [at(sign)], notNull(INT)),
  };
  const [groups, refs] = aggregateRows(
    rows,
    columns.map(({ expr }) => expr),
    [sum],
  );
  const [counted, [copies]] = compute(groups, [castTo(columnRef(sum.id, notNull(INT)), BIGINT)]);
  return {
    rows: stacked(counted, build.repeat(counted.plan, positionOf(counted, copies.index))),
    columns: columns.map(({ name }, index) => ({ name, expr: refs[index] })),
  };
}

/** A key of the MAP lists what is converted, with commas between, and its value is what that becomes. */
function mappingOf({ name, mapping: node }: ChangelogTable, clause: Clause): Mapping {
  if (!node) return Object.entries(KINDS).map(([code, kind]) => ({ code, kind }));
  const { value, type } = requireConstant(node, clause, "op_mapping");
  const entries = type.kind === "MAP" && value ? (value as readonly (readonly unknown[])[]) : [];
  if (entries.length === 0 || !entries.flat().every((text) => typeof text === "string")) {
    throw new UserError("op_mapping must be a MAP of strings, such as MAP['c', 'INSERT'].", node.span);
  }
  const seen = new Set<string>();
  return (entries as [string, string][]).flatMap(([sources, target]) =>
    sources.split(",").map((written) => {
      const source = written.trim();
      if (seen.has(source)) throw new UserError(`op_mapping has '${source}' twice.`, node.span);
      seen.add(source);
      const [code, operation] = name === "TO_CHANGELOG" ? [target, source] : [source, target.trim()];
      if (Object.hasOwn(KINDS, operation)) return { code, kind: KINDS[operation as keyof typeof KINDS] };
      const names = Object.keys(KINDS);
      throw new UserError(
        `There is no operation '${operation}'.${didYouMean(operation, names)} There are: ${names.join(", ")}.`,
        node.span,
      );
    }),
  );
}

/** The last argument, which is by default the first of its choices. */
function policyOf<Choice extends string | boolean>(
  { policy }: ChangelogTable,
  clause: Clause,
  choices: readonly Choice[],
): Choice {
  if (!policy) return choices[0];
  const { value } = requireConstant(policy, clause, "This argument");
  const choice = choices.find((one) => one === value);
  if (choice !== undefined) return choice;
  const spelled = choices.map((one) => (typeof one === "string" ? `'${one}'` : String(one).toUpperCase()));
  throw new UserError(`This argument must be ${spelled.join(" or ")}.`, policy.span);
}
