/** The names that a FROM clause offers, and how a written name finds its column. Names are case-sensitive. */
import { didYouMean, UserError } from "../../errors.ts";
import { call } from "../../functions/calls/call.ts";
import type { Identifier } from "../../sql/ast/expression.ts";
import { JOIN_WORDS, keywordLike } from "../../sql/mistakes/keywords.ts";
import { unknownColumnAdvice } from "../../sql/mistakes/names.ts";
import { type Expr, literal, replaceColumns } from "../../types/expression.ts";
import { INT, typeName } from "../../types/sql-type.ts";
import { type Output, type Rows, refTo } from "./rows.ts";

export interface ScopeColumn extends Output {
  /** The name of its range. The merged column of a join may have none. */
  readonly qualifier?: string;
  /** Left out of `*` and of NATURAL JOIN. */
  readonly hidden?: boolean;
  readonly onRead?: () => void;
}

/** One table of a FROM clause. It answers to any ending of its name. */
export interface Range {
  readonly name: readonly string[];
  /** Set if a table goes by an alias, which hides its own name. */
  readonly hidden?: { readonly name: string; readonly by: Identifier };
  readonly columns: readonly ScopeColumn[];
}

export interface Scope {
  readonly ranges: readonly Range[];
  /** What a name with no qualifier can mean, in the order of `*`. */
  readonly columns: readonly ScopeColumn[];
}

/** A bound FROM clause, or a part of one. */
export interface Source {
  readonly rows: Rows;
  readonly scope: Scope;
}

type Named = Pick<Output, "name">;

const UNKNOWN_COLUMN = { condition: "unknownColumn" } as const;

export const EMPTY_SCOPE: Scope = { ranges: [], columns: [] };

export function scopeOf(name: readonly string[], unqualified: readonly ScopeColumn[], hidden?: Range["hidden"]): Scope {
  const columns = unqualified.map((column) => ({ ...column, qualifier: name.at(-1) }));
  return { ranges: [{ name, hidden, columns }], columns };
}

/** The scope with the types that its columns have in these rows, where an outer join may have made them nullable. */
export function retyped(scope: Scope, rows: Rows): Scope {
  const retype = (columns: readonly ScopeColumn[]): ScopeColumn[] =>
    columns.map((column) => ({ ...column, expr: replaceColumns(column.expr, ({ index }) => refTo(rows, index)) }));
  return {
    ranges: scope.ranges.map((range) => ({ ...range, columns: retype(range.columns) })),
    columns: retype(scope.columns),
  };
}

export function findRange(scope: Scope, parts: readonly Identifier[]): Range | undefined {
  return scope.ranges.find(({ name }) => parts.every((part, index) => name.at(index - parts.length) === part.name));
}

export function findColumn<T extends Named>(columns: readonly T[], { name, span }: Identifier): T | undefined {
  const found = columns.filter((column) => column.name === name);
  if (found.length > 1) {
    throw new UserError(`Column '${name}' is ambiguous: ${found.length} columns have that name.`, span, {
      condition: "ambiguousColumn",
    });
  }
  return found[0];
}

export function requireColumn<T extends Named>(columns: readonly T[], name: Identifier, place: string): T {
  const column = findColumn(columns, name);
  if (column) return column;
  const hint = didYouMean(
    name.name,
    columns.map((candidate) => candidate.name),
  );
  throw new UserError(`Column '${name.name}' was not found in ${place}.${hint}`, name.span, UNKNOWN_COLUMN);
}

/** The column that a name starts with, and the fields that follow it. Undefined if the name is foreign to this scope. */
export function lookUp(
  scope: Scope,
  parts: readonly Identifier[],
): { column: ScopeColumn; fields: readonly Identifier[] } | undefined {
  for (let length = parts.length - 1; length > 0; length--) {
    const range = findRange(scope, parts.slice(0, length));
    if (!range) continue;
    const mayBeField = scope.columns.some(({ name, expr }) => name === parts[0].name && expr.type.kind === "ROW");
    if (mayBeField && !findColumn(range.columns, parts[length])) break;
    const column = requireColumn(range.columns, parts[length], `table '${range.name.at(-1)}'`);
    return { column, fields: parts.slice(length + 1) };
  }
  const column = findColumn(scope.columns, parts[0]);
  return column && { column, fields: parts.slice(1) };
}

/** What follows the word "column" in a message. One that was given no name goes by its place, counted from 1. */
export function columnTitle(name: string): string {
  const place = /^EXPR\$(\d+)$/.exec(name)?.[1];
  return place === undefined ? `'${name}'` : String(Number(place) + 1);
}

export function unknownName(scopes: readonly Scope[], parts: readonly Identifier[]): UserError {
  const [{ name, span }] = parts;
  const columns = scopes.flatMap((scope) => scope.columns.map((column) => column.name));
  if (parts.length === 1) {
    return new UserError(
      `Column '${name}' was not found in any table.${unknownColumnAdvice(parts[0], columns)}`,
      span,
      UNKNOWN_COLUMN,
    );
  }
  const alias = scopes.flatMap(({ ranges }) => ranges).find(({ hidden }) => hidden?.name === name)?.hidden?.by;
  if (alias) {
    // Before JOIN, a misspelt LEFT passes for an alias.
    const keyword = keywordLike(alias.name, JOIN_WORDS);
    const advice = keyword
      ? `Did you mean '${keyword}'?`
      : `Write ${[alias, ...parts.slice(1)].map((part) => part.name).join(".")}.`;
    const problem = `Table or column '${name}' was not found in the FROM clause, where it has the alias '${alias.name}'.`;
    return new UserError(`${problem} ${advice}`, keyword ? alias.span : span, UNKNOWN_COLUMN);
  }
  const tables = scopes.flatMap((scope) => scope.ranges.flatMap((range) => range.name.slice(-1)));
  const hint = didYouMean(name, [...tables, ...columns]);
  return new UserError(`Table or column '${name}' was not found in the FROM clause.${hint}`, span, UNKNOWN_COLUMN);
}

export function fieldOf(row: Expr, { name, span }: Identifier): Expr {
  if (row.type.kind !== "ROW") {
    const hint = row.type.kind === "VARIANT" ? ` Write ['${name}'].` : "";
    throw new UserError(`Cannot read the field '${name}' of ${typeName(row.type)}, which is not a ROW.${hint}`, span);
  }
  const names = row.type.fields.map((field) => field.name);
  if (!names.includes(name)) {
    throw new UserError(`There is no field '${name}' in ${typeName(row.type)}.${didYouMean(name, names)}`, span);
  }
  return call("FIELD", [row, literal(names.indexOf(name), INT)]);
}

/** Tells repeated names apart as Flink does: `id`, `id0`, `id1`. */
export function withDistinctNames<T extends Named>(columns: readonly T[]): T[] {
  // With each, the first suffix that is yet to be tried, or many columns of one name would take quadratic time.
  const taken = new Map<string, number>();
  return columns.map((column) => {
    let { name } = column;
    let suffix = taken.get(name) ?? 0;
    while (taken.has(name)) name = `${column.name}${suffix++}`;
    taken.set(name, 0).set(column.name, suffix);
    return { ...column, name };
  });
}
