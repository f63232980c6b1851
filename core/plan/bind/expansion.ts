/** The canonical text of a query, which means the same whatever the current database and whatever columns tables gain. */
import { type Span, UserError } from "../../errors.ts";
import type { Expression, Identifier, Parameter } from "../../sql/ast-expression.ts";
import type { Query } from "../../sql/ast-query.ts";
import { printQuery } from "../../sql/print/printer.ts";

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

/** The literal that a placeholder stands for. */
export function parameterValue({ index, span }: Parameter, params: readonly unknown[] = []): Expression {
  if (index >= params.length) {
    throw new UserError(`Placeholder ${index + 1} has no value: "params" holds ${params.length}.`, span);
  }
  return spelled(params[index], span);
}

function spelled(value: unknown, span: Span): Expression {
  if (value === null || value === undefined) return { kind: "null", span };
  if (typeof value === "boolean") return { kind: "boolean", value, span };
  if (typeof value === "string") return { kind: "string", value, span };
  if (typeof value !== "object") return { kind: "number", text: String(value), span };
  if (JSON.isRawJSON(value)) return { kind: "number", text: value.rawJSON, span };
  if (value instanceof Uint8Array) return { kind: "binary", value, span };
  const items: unknown[] = Array.isArray(value) ? value : Object.entries(value).flat();
  const args = items.map((item) => spelled(item, span));
  return { kind: "operation", name: Array.isArray(value) ? "ARRAY" : "MAP", args, span };
}
