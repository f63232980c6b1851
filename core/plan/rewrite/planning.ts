/** From the binder's plan, which is right but naive, to the one that a refresh mode runs. Each rule has a file here. */

import { KIND_FIELD } from "../../consolidate/row-kinds.ts";
import { bounded } from "../../effort.ts";
import { literal } from "../../types/expression.ts";
import { FIXED_SEMANTICS, type Semantics } from "../../types/semantics.ts";
import { ascending, reversed, type SortKey } from "../../types/sort-key.ts";
import { typeName } from "../../types/sql-type.ts";
import { ordered } from "../arrival-order.ts";
import * as build from "../build.ts";
import { nodesOf, type Plan } from "../nodes/plan.ts";
import type { Relation } from "../nodes/relation.ts";
import { isAppendOnly, isUniqueOn } from "../properties.ts";
import { rewriteUp } from "../traverse.ts";
import { checkClock, followClock } from "./clock-comparisons.ts";
import { inlineClockColumns } from "./clock-values.ts";
import { expandConstantArrays } from "./constant-arrays.ts";
import { checkEventTime, planEventTime } from "./event-time.ts";
import { extractJoinKeys } from "./join-keys.ts";
import { sortMapKeys } from "./map-keys.ts";
import { pruneColumns } from "./prune-columns.ts";
import { pushFilters } from "./push-filters.ts";
import { sortsAsRanks } from "./ranks.ts";
import { simplifyNode } from "./simplify.ts";
import { stabilizeValues } from "./stable-values.ts";
import { withTtl } from "./state-ttl.ts";
import { tidy } from "./tidy.ts";
import { checkTimes } from "./time-checks.ts";
import { timeColumn } from "./time-columns.ts";

export interface SnapshotSettings extends Semantics {
  /** The rows go to a table. A LIMIT then picks among ties as it does in a job, and a bare ORDER BY is dropped. */
  readonly unordered?: boolean;
}

export interface ContinuousSettings extends Semantics {
  /** `table.exec.state.ttl`; 0 keeps state for ever. */
  readonly stateTtlMs: number;
  /** Set where the rows go to something that takes only inserts, so that no window can be corrected. */
  readonly isFinal?: boolean;
}

export function planContinuous(bound: Plan, settings: ContinuousSettings): Plan {
  return bounded(() => {
    const clocked = withClock(bound, settings);
    checkClock(clocked);
    const timed = planEventTime(clocked, settings.isFinal ? "fail" : "correct");
    checkEventTime(timed);
    const stable = rewriteUp(rewriteUp(compact(timed), stabilizeValues), tidy);
    const expiring = rewriteUp(stable, (node) => withTtl(node, settings.stateTtlMs));
    return withFieldsOf(bound, rewriteUp(expiring, checkTimes));
  });
}

export function planSnapshot(bound: Plan, settings: SnapshotSettings): Plan {
  return bounded(() => {
    const appending = rewriteUp(
      asAppendOnly(
        rewriteUp(bound, asInserts),
        ({ stored, keepsHistory, consolidates }) => consolidates ?? (stored && !keepsHistory),
      ),
      tidy,
    );
    const optimized = optimize(sortsAsRanks(appending, !settings.unordered), settings);
    return withFieldsOf(bound, rewriteUp(compact(rewriteUp(optimized, expandConstantArrays)), checkTimes));
  });
}

/**
 * Makes a bound plan keep a PRIMARY KEY, alike in both modes. If the query reads as a log, the latest row of each key
 * wins. Otherwise a duplicate is an error.
 */
export function withPrimaryKey(bound: Plan, key: readonly number[]): Plan {
  const columns = build.positionsOf(bound);
  const latestBy = (plan: Plan, earliestFirst: readonly SortKey[]): Plan => {
    const order = reversed(earliestFirst);
    return build.pick(
      build.rank(plan, { ranking: "ROW_NUMBER", partition: key, order, first: 1, last: 1, emitsRank: false }),
      columns,
    );
  };
  const asWritten = outline(bound);
  if (isUniqueOn(asWritten, key)) return bound;
  const clocked = bounded(() => withClock(bound, FIXED_SEMANTICS));
  if (isAppendOnly(clocked)) return build.normalize(bound, { mode: "upsert", key });

  // Rows leave it, by a DELETE or with time, and then the row before comes back.
  const asLog = (plan: Plan): Plan => outline(asAppendOnly(plan, (relation) => relation.plain === true));
  if (isAppendOnly(asLog(bound))) {
    // A row that the clock changes is sent again, so it must have been numbered before that.
    if (nodesOf(clocked).some((node) => node.kind === "clockFilter" && node.marks)) {
      const { plan, order } = ordered(bound);
      return latestBy(plan, order);
    }
    return latestBy(
      build.normalize(build.numberRows(bound), { mode: "bag", key: columns }),
      ascending([columns.length]),
    );
  }

  // Only the watermark makes it a log, and a snapshot has none: the latest row is the one of the latest time.
  const widened =
    bound.kind === "project"
      ? build.project(
          bound.input,
          [...bound.exprs, ...build.columnsOf(bound.input)],
          bound.fields.map((field) => field.name),
        )
      : bound;
  const timed = planEventTime(asLog(widened), "fail");
  const time = build
    .positionsOf(timed)
    .find((column) => ["windowEnd", "windowTime", "event"].includes(timeColumn(timed, column)?.role ?? ""));
  return time !== undefined && isAppendOnly(timed)
    ? latestBy(widened, ascending([time]))
    : build.normalize(bound, { mode: "unique", key });
}

/** Enough of a plan to tell its keys and its changes, which no setting alters. */
function outline(bound: Plan): Plan {
  return bounded(() => optimize(sortsAsRanks(bound, false), FIXED_SEMANTICS));
}

function optimize(plan: Plan, semantics: Semantics): Plan {
  // Pruning comes first so that an OVER window with one ranking left in use can become a top-N.
  const simplified = rewriteUp(pruneColumns(plan), (node) => simplifyNode(node, semantics));
  return rewriteUp(pushFilters(simplified, [], semantics), (node) =>
    sortMapKeys(extractJoinKeys(node, semantics.lossyValues)),
  );
}

/** Optimized, and with every comparison with the clock that can be kept true as time passes. */
function withClock(bound: Plan, semantics: Semantics): Plan {
  return followClock(optimize(rewriteUp(sortsAsRanks(bound, false), inlineClockColumns), semantics), semantics);
}

export function compact(plan: Plan): Plan {
  return rewriteUp(pruneColumns(rewriteUp(plan, tidy)), tidy);
}

/** A snapshot has no history, so each of its rows is an insert. */
function asInserts(node: Plan): Plan {
  return node.kind === "changelog" ? build.extend(node.input, [literal("+I", KIND_FIELD.type)]) : node;
}

function asAppendOnly(plan: Plan, applies: (relation: Relation) => boolean): Plan {
  return rewriteUp(plan, (node) =>
    node.kind === "scan" && applies(node.relation)
      ? { ...node, relation: { ...node.relation, changes: "append" } }
      : node,
  );
}

/** Rewriting may lose a name or learn that a column is never NULL, but a result's columns are as they were bound. */
export function withFieldsOf({ fields }: Plan, plan: Plan): Plan {
  const same = fields.every(
    ({ name, type }, index) => name === plan.fields[index].name && typeName(type) === typeName(plan.fields[index].type),
  );
  if (same) return plan;
  return { ...(plan.kind === "project" ? plan : build.project(plan, build.columnsOf(plan))), fields };
}
