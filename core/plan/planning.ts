/** From the binder's plan, which is right but naive, to the one that a refresh mode runs. The rules are in `rewrite/`. */
import { typeName } from "../types/sql-type.ts";
import * as build from "./build.ts";
import type { Plan } from "./nodes.ts";
import { isAppendOnly, isUniqueOn } from "./properties.ts";
import type { Relation } from "./relation.ts";
import { extractClockFilter } from "./rewrite/clock-filters.ts";
import { planEventTime } from "./rewrite/event-time.ts";
import { extractJoinKeys } from "./rewrite/join-keys.ts";
import { pruneColumns } from "./rewrite/prune-columns.ts";
import { pushFilters } from "./rewrite/push-filters.ts";
import { sortsAsRanks } from "./rewrite/ranks.ts";
import { simplify } from "./rewrite/simplify.ts";
import { stabilizeValues } from "./rewrite/stable-values.ts";
import { tidy } from "./rewrite/tidy.ts";
import { mapExprs, rewriteUp } from "./rewrite/traverse.ts";

export interface SnapshotSettings {
  readonly timeZone: string;
}

export interface ContinuousSettings extends SnapshotSettings {
  /** `table.exec.state.ttl`; 0 keeps state for ever. */
  readonly stateTtlMs: number;
}

export function planContinuous(bound: Plan, { timeZone, stateTtlMs }: ContinuousSettings): Plan {
  let plan = optimize(sortsAsRanks(bound, false), timeZone);
  plan = planEventTime(rewriteUp(plan, extractClockFilter));
  plan = rewriteUp(rewriteUp(compact(plan), stabilizeValues), tidy);
  if (stateTtlMs > 0) plan = rewriteUp(plan, (node) => withTtl(node, stateTtlMs));
  return withFieldsOf(bound, plan);
}

export function planSnapshot(bound: Plan, { timeZone }: SnapshotSettings): Plan {
  const folded = rewriteUp(
    asAppendOnly(bound, (relation) => relation.stored),
    tidy,
  );
  return withFieldsOf(bound, compact(optimize(sortsAsRanks(folded, true), timeZone)));
}

/** Makes a bound plan keep a PRIMARY KEY, alike in both modes. */
export function withPrimaryKey(bound: Plan, key: readonly number[]): Plan {
  const analyze = (plan: Plan): Plan => optimize(sortsAsRanks(plan, false), "UTC");
  const analyzed = analyze(bound);
  if (isUniqueOn(analyzed, key)) return bound;
  if (isAppendOnly(analyzed)) return build.normalize(bound, { mode: "upsert", key });
  if (!isAppendOnly(analyze(asAppendOnly(bound, (relation) => relation.plain === true))))
    return build.normalize(bound, { mode: "unique", key });

  // The latest row still wins, but when it is deleted the one before it comes back.
  const columns = build.positionsOf(bound);
  const numbered = build.normalize(build.numberRows(bound), { mode: "bag", key: columns });
  const order = [{ column: columns.length, descending: true, nullsFirst: false }];
  return build.pick(
    build.rank(numbered, { ranking: "ROW_NUMBER", partition: key, order, first: 1, last: 1, emitsRank: false }),
    columns,
  );
}

function optimize(plan: Plan, timeZone: string): Plan {
  // Pruning comes first so that an OVER window with one ranking left in use can become a top-N.
  const simplified = rewriteUp(pruneColumns(plan), (node) => mapExprs(node, (expr) => simplify(expr, timeZone)));
  return rewriteUp(pushFilters(simplified, [], timeZone), extractJoinKeys);
}

function compact(plan: Plan): Plan {
  return rewriteUp(pruneColumns(rewriteUp(plan, tidy)), tidy);
}

function asAppendOnly(plan: Plan, applies: (relation: Relation) => boolean): Plan {
  return rewriteUp(plan, (node) =>
    node.kind === "scan" && applies(node.relation)
      ? { ...node, relation: { ...node.relation, changes: "append" } }
      : node,
  );
}

/** A STATE_TTL hint wins, and state that the watermark frees needs none. */
function withTtl(node: Plan, ttlMs: number): Plan {
  switch (node.kind) {
    case "aggregate":
    case "rank":
      return node.closes ? node : { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "normalize":
    case "over":
      return { ...node, ttlMs: node.ttlMs ?? ttlMs };
    case "join":
      return node.closes
        ? node
        : { ...node, ttlMs: { left: node.ttlMs?.left ?? ttlMs, right: node.ttlMs?.right ?? ttlMs } };
    default:
      return node;
  }
}

/** Rewriting may lose a name or learn that a column is never NULL, but a result's columns are as they were bound. */
function withFieldsOf({ fields }: Plan, plan: Plan): Plan {
  const same = fields.every(
    ({ name, type }, index) => name === plan.fields[index].name && typeName(type) === typeName(plan.fields[index].type),
  );
  if (same) return plan;
  return { ...(plan.kind === "project" ? plan : build.project(plan, build.columnsOf(plan))), fields };
}
