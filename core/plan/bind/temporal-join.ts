/** FOR SYSTEM_TIME AS OF, which joins the history of a keyed table rather than its present rows. */

import { UserError } from "../../errors.ts";
import { allOf, call, canFail, isCallOf } from "../../functions/calls/call.ts";
import { columnsRead, conjuncts, type Expr, literal, replaceColumns, UNTYPED_NULL } from "../../types/expression.ts";
import { isTimestamp, typeName } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import { type Filter, nodesOf, type Plan } from "../nodes/plan.ts";
import { uniqueKeys } from "../properties.ts";
import { isProcessingTime } from "./arrival.ts";
import { compute } from "./correlation.ts";
import { joinByLookup } from "./lookup-join.ts";
import { fingerprint, outerIds, place, positionOf, type Rows, refsOf, rowsOf } from "./rows.ts";

/** A keyed query, as expressions over the versions of its rows. */
interface History {
  readonly versions: Plan;
  readonly columns: readonly Expr[];
  readonly key: readonly Expr[];
  readonly time: Expr | undefined;
  /** A version that fails these still ends the one before it, so they are tested after the join. */
  readonly conditions: readonly Expr[];
}

interface TemporalJoinInput {
  readonly left: Rows;
  readonly right: Rows;
  /** The right table's, for messages. */
  readonly name: string;
  readonly type: "inner" | "left";
  readonly time: Expr;
  readonly conditions: readonly Expr[];
}

export function joinHistory({ left: probe, right, name, type, time, conditions }: TemporalJoinInput): Rows {
  const both = { ids: [...probe.ids, ...right.ids] };
  if (right.pending.length > 0 || outerIds(both, conditions).length > 0) {
    throw new UserError("A temporal join that reads the columns of an enclosing query is not supported.");
  }
  const history = historyOf(right.plan);
  const { versions: scan } = history;
  const isPlain = nodesOf(right.plan).every(({ kind }) => ["scan", "normalize", "project", "filter"].includes(kind));
  if (scan.kind === "scan" && scan.relation.canLookUp && isPlain && isProcessingTime(probe, time)) {
    return joinByLookup({ left: probe, right, type, conditions }, { ...history, relation: scan.relation });
  }
  if (history.key.length === 0) {
    throw new UserError(
      `FOR SYSTEM_TIME AS OF needs '${name}' to have a PRIMARY KEY, or to keep the last row per key.`,
    );
  }
  const versionTime = isProcessingTime(probe, time) ? null : checkedTime(name, time, history.time);

  const terms = conditions.flatMap(conjuncts);
  const overVersions = (expr: Expr): Expr =>
    replaceColumns(expr, ({ index }) => history.columns[positionOf(right, index)]);
  const equalities = terms.flatMap((term) => {
    if (!isCallOf(term, "=")) return [];
    return [term.args, term.args.toReversed()]
      .filter(([own, other]) => outerIds(probe, [own]).length + outerIds(right, [other]).length === 0)
      .map(([own, other]) => ({ term, own, other: overVersions(other) }));
  });
  const pairs = history.key.map((key) => {
    const pair = equalities.find(({ other }) =>
      [other, uncast(other)].some((e) => fingerprint(e) === fingerprint(key)),
    );
    if (pair) return pair;
    throw new UserError(`The condition of a temporal join must equate the whole primary key of '${name}'.`);
  });

  const [left, [probeTime, ...probeKeys]] = compute(probe, [time, ...pairs.map(({ own }) => own)]);
  const added = [...pairs.map(({ other }) => other), allOf(history.conditions), ...(versionTime ? [versionTime] : [])];
  const names = right.plan.fields.map((field) => field.name);
  const versions = rowsOf(left.space, build.project(history.versions, [...history.columns, ...added], names));
  const width = right.ids.length;
  const ids = [...left.ids, ...right.ids, ...versions.ids.slice(width)];
  const holds = history.conditions.length > 0 ? [refsOf(versions)[width + pairs.length]] : [];
  const rest = [...holds, ...terms.filter((term) => !pairs.some((pair) => pair.term === term))];
  const plan = build.temporalJoin(left.plan, versions.plan, {
    type,
    keys: probeKeys.map((key, index) => ({
      left: positionOf(left, key.index),
      right: width + index,
      nullsMatch: false,
    })),
    condition: rest.length > 0 ? place({ ids }, allOf(rest)) : null,
    time: versionTime && { left: positionOf(left, probeTime.index), right: versions.ids.length - 1 },
  });
  return { ...left, plan, ids };
}

function uncast(expr: Expr): Expr {
  return isCallOf(expr, "CAST") ? expr.args[0] : expr;
}

function checkedTime(name: string, probe: Expr, version: Expr | undefined): Expr {
  if (!isTimestamp(probe.type) || columnsRead(probe).length === 0) {
    throw new UserError("FOR SYSTEM_TIME AS OF needs a timestamp column of the left table, or PROCTIME().");
  }
  if (!version) throw new UserError(`FOR SYSTEM_TIME AS OF needs '${name}' to have an event time.`);
  if (version.type.kind !== probe.type.kind) {
    const types = `${typeName(probe.type)}, but the event time of '${name}' is ${typeName(version.type)}`;
    throw new UserError(`The time of FOR SYSTEM_TIME AS OF is ${types}. Declare a WATERMARK on a column of that kind.`);
  }
  return version;
}

function historyOf(plan: Plan): History {
  if (plan.kind === "normalize" && plan.input.kind === "scan") {
    const history = historyOf(plan.input);
    return plan.fillsUnavailable ? { ...history, versions: { ...plan, mode: "history" } } : history;
  }
  const latest = plan.kind === "filter" && deduplicated(plan);
  if (latest) return latest;
  if (plan.kind === "project" || plan.kind === "filter") {
    const inner = historyOf(plan.input);
    const lifted = (expr: Expr): Expr => {
      const value = replaceColumns(expr, ({ index }) => inner.columns[index]);
      if (inner.conditions.length === 0 || !canFail(value)) return value;
      return call("CASE", [allOf(inner.conditions), value, UNTYPED_NULL]);
    };
    if (plan.kind === "project") return { ...inner, columns: plan.exprs.map(lifted) };
    return { ...inner, conditions: [...inner.conditions, lifted(plan.predicate)] };
  }
  const columns = build.columnsOf(plan);
  const key = plan.kind === "scan" ? plan.relation.key : (uniqueKeys(plan)[0] ?? []);
  const time = plan.kind === "scan" ? plan.relation.eventTime : undefined;
  return { versions: plan, columns, key: key.map((index) => columns[index]), time, conditions: [] };
}

/** Every row that enters a keep-last deduplication is a version. */
function deduplicated({ input, predicate }: Filter): History | undefined {
  let node = input;
  let columns: readonly Expr[] = build.columnsOf(input);
  for (; node.kind === "project"; node = node.input) {
    const { exprs } = node;
    columns = columns.map((expr) => replaceColumns(expr, ({ index }) => exprs[index]));
  }
  if (node.kind !== "over" || node.calls.length !== 1 || !node.order[0]?.descending) return undefined;
  const [ranking] = node.calls;
  const versions = node.input;
  const rank = versions.fields.length;
  const terms = conjuncts(replaceColumns(predicate, ({ index }) => columns[index]));
  const rest = terms.filter((term) => !keepsFirstOnly(term, rank));
  if (ranking.kind !== "rank" || ranking.name !== "ROW_NUMBER" || rest.length === terms.length) return undefined;
  const ranked = (expr: Expr): Expr =>
    replaceColumns(expr, (column) => (column.index === rank ? literal(1n, column.type) : column));
  const time = build.columnOf(versions, node.order[0].column);
  return {
    versions,
    columns: columns.map(ranked),
    key: node.partition.map((index) => build.columnOf(versions, index)),
    time: isTimestamp(time.type) ? time : undefined,
    conditions: rest.map(ranked),
  };
}

const FIRST_ONLY = ["# = 1", "1 = #", "# <= 1", "1 >= #", "# < 2", "2 > #"];

function keepsFirstOnly(term: Expr, rank: number): boolean {
  if (term.kind !== "call") return false;
  const [a, b] = term.args.map((arg) =>
    arg.kind === "literal" ? String(arg.value) : arg.kind === "column" && arg.index === rank && "#",
  );
  return FIRST_ONLY.includes(`${a} ${term.name} ${b}`);
}
