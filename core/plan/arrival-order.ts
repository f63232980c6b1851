/**
 * The order in which rows arrive, as columns. Rows are numbered at the scans, because a join or an aggregate
 * emits its rows in an order that differs between the refresh modes.
 */

import { literal, renumberColumns } from "../types/expression.ts";
import { ascending, type SortKey } from "../types/sort-key.ts";
import { INT, isNested, timestampLtz } from "../types/sql-type.ts";
import * as build from "./build.ts";
import type { Join, Match, Plan, TemporalJoin, Union } from "./nodes/plan.ts";
import { ROWTIME } from "./nodes/relation.ts";
import { isAppendOnly } from "./properties.ts";

/** A plan that starts with the columns of the one that it replaces. */
interface Ordered {
  readonly plan: Plan;
  readonly order: readonly ArrivalKey[];
}

interface ArrivalKey extends SortKey {
  /** Only a first key is so marked. Unlike a row's number, its time can be compared with those of other tables. */
  readonly isRowTime?: boolean;
}

function byLastColumn(plan: Plan): Ordered {
  return { plan, order: ascending([plan.fields.length - 1]) };
}

/** With `byTime`, rows that come from a table are ordered first by their row time. */
export function ordered(plan: Plan, byTime = false): Ordered {
  const asRead = inReadOrder(plan, byTime);
  let scan = plan;
  // A subquery may have numbered the rows already.
  while (scan.kind === "normalize" || scan.kind === "number") scan = scan.input;
  if (scan.kind !== "scan") return asRead;
  const { columns, storedBy = [], stored, plain, changes } = scan.relation;
  // A refresh may move a materialized table's rows. Only a job that reads their times is sent them again.
  const mayBeRewritten = stored && !plain && changes === "retract";
  // A snapshot of a table that is stored in another order tells only by its row times which rows came first.
  if (!byTime && storedBy.length === 0 && !mayBeRewritten) return asRead;
  const [rowTime] = ascending([columns.findIndex(({ metadata }) => metadata === ROWTIME)]);
  const storedOrder = ascending(storedBy.filter((column) => !isNested(columns[column].type)));
  return { ...asRead, order: [byTime ? { ...rowTime, isRowTime: true } : rowTime, ...storedOrder, ...asRead.order] };
}

/** Whether a column holds the numbers of the rows, and no step has since moved or repeated any of them. */
export function isRowNumber(plan: Plan, column: number): boolean {
  switch (plan.kind) {
    case "number":
      return column === plan.input.fields.length;
    case "project": {
      const expr = plan.exprs[column];
      return expr.kind === "column" && isRowNumber(plan.input, expr.index);
    }
    case "filter":
    case "timeCheck":
      return isRowNumber(plan.input, column);
    case "window":
      return plan.stepMs >= plan.sizeMs && column < plan.input.fields.length && isRowNumber(plan.input, column);
    default:
      return false;
  }
}

function inReadOrder(plan: Plan, byTime: boolean): Ordered {
  switch (plan.kind) {
    case "union":
      return orderedUnion(plan, byTime);
    case "scan":
    case "changelog":
    case "values": {
      const numbered = build.numberRows(plan);
      if (isAppendOnly(plan)) return byLastColumn(numbered);
      const isData = (column: number): boolean => plan.kind !== "scan" || !plan.relation.columns[column].metadata;
      return byLastColumn(build.normalize(numbered, { mode: "bag", key: build.positionsOf(plan).filter(isData) }));
    }
    case "number":
      return byLastColumn(plan);
    case "normalize": {
      // It gives each delete the number of the row that it keeps.
      const input = plan.input.kind === "number" ? plan.input : build.numberRows(plan.input);
      return byLastColumn(build.normalize(input, plan));
    }
    case "aggregate":
      return { plan, order: ascending([...plan.keys.keys()].filter((key) => !isNested(plan.fields[key].type))) };
    case "match":
      return orderedMatches(plan);
    case "project":
    case "expand": {
      const input = ordered(plan.input, byTime);
      const keys = input.order.map(({ column }) => build.columnOf(input.plan, column));
      const order = input.order.map((key, index) => ({ ...key, column: plan.fields.length + index }));
      if (plan.kind === "expand") {
        return {
          plan: build.expand(
            input.plan,
            plan.projections.map((exprs) => [...exprs, ...keys]),
          ),
          order,
        };
      }
      return {
        plan: build.project(
          input.plan,
          [...plan.exprs, ...keys],
          plan.fields.map(({ name }) => name),
        ),
        order,
      };
    }
    case "join":
    case "temporalJoin":
      return orderedJoin(plan, byTime);
    case "lookupJoin": {
      const input = ordered(plan.input, byTime);
      return moveToEnd(build.widenedLookupJoin(input.plan, plan), input.order, plan.input, input.plan);
    }
    case "unnest": {
      const input = ordered(plan.input, byTime);
      const unnested = byLastColumn(build.unnest(input.plan, { ...plan, ordinality: true }));
      return moveToEnd(unnested.plan, [...input.order, ...unnested.order], plan.input, input.plan);
    }
    case "filter":
    case "clockFilter":
    case "timeCheck":
    case "repeat":
    case "sort":
    case "rank":
    case "over":
    case "window":
    case "session": {
      const input = ordered(plan.input, byTime);
      const fields = [...input.plan.fields, ...plan.fields.slice(plan.input.fields.length)];
      const order = plan.kind === "sort" ? [...plan.order, ...input.order] : input.order;
      return moveToEnd({ ...plan, input: input.plan, fields }, order, plan.input, input.plan);
    }
  }
}

/**
 * By row time, then by input, then in that input's own order. How the reads of two tables interleave depends on the
 * mode and on chance, so their rows cannot be numbered after the union.
 */
function orderedUnion(plan: Union, byTime: boolean): Ordered {
  const inputs = plan.inputs.map((input) => ordered(input, true));
  const ownKeys = inputs.flatMap((input) =>
    input.order.slice(input.order[0]?.isRowTime ? 1 : 0).map((key) => ({ input, key })),
  );
  const widened = inputs.map((input, position) => {
    const [first] = input.order;
    const time = first?.isRowTime ? build.columnOf(input.plan, first.column) : literal(null, timestampLtz(3));
    const keys = ownKeys.map(({ input: owner, key }) => {
      const column = build.columnOf(owner.plan, key.column);
      return owner === input ? column : literal(null, column.type);
    });
    const data = build.columnsOf(input.plan).slice(0, plan.fields.length);
    return build.project(input.plan, [...data, time, literal(position, INT), ...keys]);
  });
  const width = plan.fields.length;
  const [time, position] = ascending([width, width + 1]);
  const order = [
    byTime ? { ...time, isRowTime: true } : time,
    position,
    ...ownKeys.map(({ key }, index) => ({ ...key, column: width + 2 + index })),
  ];
  return { plan: build.union(widened), order };
}

/** By the time at which they were decided, and then by their first rows. */
function orderedMatches(plan: Match): Ordered {
  const firsts = plan.order.map(
    ({ column }) => ({ kind: "row", variable: null, end: "first", offset: 0, column }) as const,
  );
  const widened = build.match(plan.input, { ...plan, measures: [...plan.measures, ...firsts] });
  const [width, time] = [plan.fields.length, widened.fields.length - 1];
  const others = build.positionsOf(widened).slice(0, time);
  return {
    plan: build.pick(widened, others.toSpliced(width - 1, 0, time)),
    order: [...ascending([width - 1]), ...plan.order.map((key, index) => ({ ...key, column: width + index }))],
  };
}

/** Orders a join's rows by the left row, and then by the right. */
function orderedJoin(plan: Join | TemporalJoin, byTime: boolean): Ordered {
  const left = ordered(plan.left, byTime);
  const repeatsRows = plan.kind === "join" && plan.type !== "semi" && plan.type !== "anti";
  const right = repeatsRows ? ordered(plan.right) : { plan: plan.right, order: [] };
  const [width, newWidth] = [plan.left.fields.length, left.plan.fields.length];
  const condition =
    plan.condition && renumberColumns(plan.condition, (index) => (index < width ? index : index - width + newWidth));
  const joined =
    plan.kind === "join"
      ? build.join(left.plan, right.plan, { ...plan, condition })
      : build.temporalJoin(left.plan, right.plan, { ...plan, condition });
  const order = [...left.order, ...right.order.map((key) => ({ ...key, column: newWidth + key.column }))];
  return moveToEnd(joined, order, plan.left, left.plan);
}

/** Moves the columns that the plan's first input gained, from `before` to `after`, behind all others. */
function moveToEnd(plan: Plan, order: readonly ArrivalKey[], before: Plan, after: Plan): Ordered {
  const [start, end] = [before.fields.length, after.fields.length];
  if (start === end || end === plan.fields.length) return { plan, order };
  const columns = build.positionsOf(plan);
  columns.push(...columns.splice(start, end - start));
  return {
    plan: build.pick(plan, columns),
    order: order.map((key) => ({ ...key, column: columns.indexOf(key.column) })),
  };
}
