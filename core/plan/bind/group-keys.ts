import { UserError } from "../../errors.ts";
import type { Identifier } from "../../sql/ast/expression.ts";
import { type ColumnRef, columnsRead, type Expr } from "../../types/expression.ts";
import { fingerprint } from "./rows.ts";
import { columnTitle } from "./scope.ts";

/** Turns expressions over the input of GROUP BY into expressions over its keys, from the leaves up. */
export class GroupKeys {
  private readonly keys = new Map<string, ColumnRef>();
  private readonly definitions = new Map<number, string>();
  /** Where each column that is no key was last named. It may yet prove to be part of a key. */
  private readonly mentions = new Map<number, Identifier>();

  constructor(exprs: readonly Expr[], keys: readonly ColumnRef[]) {
    for (const [index, expr] of exprs.entries()) {
      this.keys.set(fingerprint(expr), keys[index]);
      this.definitions.set(keys[index].index, fingerprint(expr));
    }
  }

  /** The key that the expression spells, or else the expression. A literal stays one, as some functions need that. */
  replaced(expr: Expr): Expr {
    return expr.kind === "literal" ? expr : (this.keys.get(fingerprint(expr, this.definitions)) ?? expr);
  }

  mention(column: Expr, name: Identifier): Expr {
    const expr = this.replaced(column);
    if (expr === column) for (const id of columnsRead(column)) this.mentions.set(id, name);
    return expr;
  }

  /** Refuses a finished expression that still reads the input. */
  checked(expr: Expr): Expr {
    for (const id of columnsRead(expr)) {
      const mention = this.mentions.get(id);
      if (!mention) continue;
      const message = `Column ${columnTitle(mention.name)} is not being grouped. Add it to GROUP BY, or use it in an aggregate.`;
      throw new UserError(message, mention.span, { condition: "grouping" });
    }
    return expr;
  }
}
