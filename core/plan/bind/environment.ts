/** What binding a part of a statement can see: the statement's own state, and the queries around that part. */

import { UserError } from "../../errors.ts";
import type { FunctionCall, Identifier } from "../../sql/ast/expression.ts";
import type { Query } from "../../sql/ast/query.ts";
import { columnsRead, type Expr } from "../../types/expression.ts";
import type { Semantics } from "../../types/semantics.ts";
import type { CatalogQuery, CatalogTable, CatalogView, QualifiedName } from "../catalog-view.ts";
import type { Plan } from "../nodes/plan.ts";
import type { Relation } from "../nodes/relation.ts";
import type { Expansion } from "./expansion.ts";
import type { Lifted } from "./generic.ts";
import type { GroupKeys } from "./group-keys.ts";
import type { Placeholders } from "./placeholders.ts";
import type { ColumnSpace, Output, Result, Rows } from "./rows.ts";
import { findColumn, lookUp, type Scope, type Source, unknownName } from "./scope.ts";

export interface BindContext extends Semantics, Placeholders {
  readonly catalog: CatalogView;
  readonly lifted?: Lifted;
}

type Named = CatalogTable | CatalogQuery | { readonly kind: "function"; readonly name: QualifiedName };

export interface BoundQuery {
  readonly plan: Plan;
  /** Canonical SQL that binds to the same plan: table names are qualified, `*` is spelled out and `?` filled in. */
  readonly expanded: string;
  /** The objects that the query names itself. */
  readonly dependencies: readonly Named[];
}

export interface Environment {
  readonly context: BindContext;
  readonly space: ColumnSpace;
  readonly expansion: Expansion;
  /** The relations whose metadata the statement reads. */
  readonly metadataRead: Set<Relation>;
  /** The objects that the text names, by their qualified name. */
  readonly dependencies: Map<string, Named>;
  /** The views whose text is being bound, outermost first. */
  readonly views: readonly string[];
  /** The queries that WITH has named. */
  readonly named: ReadonlyMap<string, Result>;
  /** Set in the FROM clause of a SELECT that has a `*`. */
  readonly takesEveryColumn?: boolean;
  /** The clause that holds this subquery. */
  readonly outer: Clause | null;
  /** Queries hold tables and expressions, which hold queries. This is the one way back. */
  bindQuery(query: Query, environment: Environment): Result;
}

/** The place where expressions are bound. Their subqueries and OVER calls add columns to its rows. */
export class Clause {
  /** The results of aggregate and OVER calls, which are bound before the expressions that hold them. */
  readonly results = new Map<FunctionCall, Expr>();
  /** Set above GROUP BY, where only these may be read. */
  groupKeys: GroupKeys | null = null;
  /** The select list, where it hides the input's columns. */
  aliases: readonly Output[] = [];
  readonly scope: Scope;
  /** The ON clause of an outer join has two, and any other clause one. */
  readonly sides: Rows[];
  /** The sides before any subquery was joined to them. */
  private inputs: readonly Rows[];

  constructor(
    readonly name: string,
    readonly environment: Environment,
    source: Source,
    right?: Rows,
  ) {
    this.scope = source.scope;
    this.inputs = right ? [source.rows, right] : [source.rows];
    this.sides = [...this.inputs];
  }

  get rows(): Rows {
    return this.sides[0];
  }

  set rows(rows: Rows) {
    this.sides[0] = rows;
  }

  /** Goes on with fewer rows, from which later subqueries take their domains. */
  narrow(rows: Rows): void {
    this.rows = rows;
    this.inputs = [rows];
  }

  /** The column that a name starts with, from here or the nearest enclosing query, and the fields that follow it. */
  resolve(parts: readonly Identifier[]): { expr: Expr; fields: readonly Identifier[] } {
    const alias = parts.length === 1 && findColumn(this.aliases, parts[0]);
    if (alias) return { expr: alias.expr, fields: [] };
    const scopes: Scope[] = [];
    for (let clause: Clause | null = this; clause; clause = clause.environment.outer) {
      scopes.push(clause.scope);
      const found = lookUp(clause.scope, parts);
      if (!found) continue;
      const { column, fields } = found;
      column.onRead?.();
      const { groupKeys } = clause;
      if (!groupKeys) return { expr: column.expr, fields };
      const expr = groupKeys.mention(column.expr, parts[parts.length - fields.length - 1]);
      return { expr: clause === this ? expr : groupKeys.checked(expr), fields };
    }
    throw unknownName(scopes, parts);
  }

  /** The environment of a subquery or lateral table, which may read this clause's columns. */
  nested(): Environment {
    // The inputs come last: a domain is cheaper to take from rows that no other subquery has joined.
    for (const rows of [...this.sides, ...this.inputs]) this.environment.space.expose(rows);
    return { ...this.environment, outer: this };
  }

  /** Replaces the side whose columns the expressions read. */
  attach(reads: readonly Expr[], change: (rows: Rows) => Rows): void {
    const ids = columnsRead(...reads);
    const sides = [...this.sides.keys()].filter((side) => ids.some((id) => this.sides[side].ids.includes(id)));
    if (sides.length > 1) {
      throw new UserError("A subquery in the ON clause of an outer join cannot read both sides of that join.");
    }
    const [side = 0] = sides;
    this.sides[side] = change(this.sides[side]);
  }
}
