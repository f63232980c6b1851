/** Syntax that the engine makes itself, in order to print it or to bind it. */

import type { Span } from "../../errors.ts";
import type { Identifier, Name } from "./expression.ts";
import type { Select, SelectItem, TableExpression } from "./query.ts";

/** The span of syntax that nobody wrote. */
export const NOWHERE: Span = { start: 0, end: 0 };

export function identifier(name: string): Identifier {
  return { name, span: NOWHERE };
}

export function nameOf(parts: readonly string[]): Name {
  return { parts: parts.map(identifier), span: NOWHERE };
}

/** A SELECT with no other clause. */
export function selectFrom(items: readonly SelectItem[], from: TableExpression, span: Span): Select {
  const absent = { where: null, groupBy: null, having: null, windows: [], qualify: null };
  return { kind: "select", hints: [], distinct: false, items, from, ...absent, span };
}
