/** The canonical text of a query, which means the same whatever the current database and whatever columns tables gain. */
import type { Span } from "../../errors.ts";
import type { Expression, Identifier } from "../../sql/ast/expression.ts";
import type { Query } from "../../sql/ast/query.ts";
import { printExpression, printQuery } from "../../sql/print/printer.ts";

/** Collects the parts of a syntax tree that the canonical text spells otherwise. */
export class Expansion {
  private readonly replacements = new Map<object, object>();
  private aliasCount = 0;

  replace<T extends object>(node: T, replacement: T): void {
    this.replacements.set(node, replacement);
  }

  /** A name for a table that has none. */
  newAlias(span: Span): Identifier {
    return { name: `EXPR$${this.aliasCount++}`, span };
  }

  print(query: Query): string {
    return printQuery(this.rewritten(query) as Query);
  }

  printExpression(expression: Expression): string {
    return printExpression(this.rewritten(expression) as Expression);
  }

  private rewritten(node: unknown): unknown {
    if (typeof node !== "object" || node === null || node instanceof Uint8Array) return node;
    const current = this.replacements.get(node) ?? node;
    if (Array.isArray(current)) return current.map((child) => this.rewritten(child));
    // Only what holds a change is copied, as a long list of literals holds none.
    let copy: Record<string, unknown> | undefined;
    for (const key in current) {
      if (key === "span") continue;
      const child = current[key as keyof object];
      const changed = this.rewritten(child);
      if (changed === child) continue;
      copy ??= { ...current };
      copy[key] = changed;
    }
    return copy ?? current;
  }
}
