/**
 * Orders a chain of inner joins so that each table is joined on a condition where one exists. The written order stands
 * wherever it needs no cross join, since it decides what a watermark or a TTL frees. `joins/` goes on from here by cost.
 */

import { spend } from "../../effort.ts";
import { columnsRead, type Expr, renumberColumns } from "../../types/expression.ts";
import type { LossyValues } from "../../types/semantics.ts";
import * as build from "../build.ts";
import type { Join, Plan } from "../nodes/plan.ts";
import { keyOperands } from "./join-keys.ts";
import { canSink } from "./screens.ts";
import { filtered, termsOf } from "./terms.ts";

/** The join under the filter's terms, in a better order; null if there is none. */
export function reorderJoins(join: Join, filterTerms: readonly Expr[], lossyValues: LossyValues): Plan | null {
  const tables: Plan[] = [];
  const terms = [...filterTerms];
  let first: Plan = join;
  for (; isFree(first, lossyValues); first = first.left) {
    tables.unshift(first.right);
    terms.push(...termsOf(first.condition));
  }
  tables.unshift(first);
  const tableOf = tables.flatMap((table, index) => table.fields.map(() => index));
  const order = connectedOrder(tables.length, terms, tableOf);
  if (order.every((table, position) => table === position)) return null;

  const columns = order.flatMap((table) => [...tableOf.keys()].filter((column) => tableOf[column] === table));
  const placeOf = (column: number): number => columns.indexOf(column);
  const product = order
    .map((table) => tables[table])
    .reduce((left, right) => build.join(left, right, { type: "inner", keys: [], condition: null }));
  const joined = filtered(
    product,
    terms.map((term) => renumberColumns(term, placeOf)),
  );
  return build.pick(joined, build.positionsOf(join).map(placeOf));
}

/** A STATE_TTL hint belongs to the two sides that it was written for. */
function isFree(node: Plan, lossyValues: LossyValues): node is Join {
  return (
    node.kind === "join" &&
    node.type === "inner" &&
    node.keys.length === 0 &&
    !node.ttlMs &&
    termsOf(node.condition).every((term) => canSink(term, lossyValues))
  );
}

function connectedOrder(tableCount: number, terms: readonly Expr[], tableOf: readonly number[]): number[] {
  const links = terms.map((term) => ({ term, tables: new Set(columnsRead(term).map((column) => tableOf[column])) }));
  const order = [0];
  const waiting = Array.from({ length: tableCount - 1 }, (_, index) => index + 1);
  const joining = (table: number): Expr[] => {
    spend(1 + links.length);
    return links
      .filter(
        ({ tables }) =>
          tables.size > 1 &&
          tables.has(table) &&
          [...tables].every((other) => other === table || order.includes(other)),
      )
      .map(({ term }) => term);
  };
  const hasKey = (table: number): boolean =>
    joining(table).some((term) => keyOperands(term, (column) => tableOf[column] !== table));
  while (waiting.length > 0) {
    const next = waiting.find(hasKey) ?? waiting.find((table) => joining(table).length > 0) ?? waiting[0];
    order.push(...waiting.splice(waiting.indexOf(next), 1));
  }
  return order;
}
