/**
 * The stand-ins of the paths that the files under test read. Each is a stored table with the path for its name, and all
 * the columns that are read of it. A query that gives the path fewer columns, or other types, reads it through a view.
 */

import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { FileClauses, NamedTable, Query } from "../../core/sql/ast/query.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { nameOf } from "../../core/sql/ast/synthetic.ts";
import { pathTablesIn } from "../../core/sql/ast/tree.ts";
import { parseScript } from "../../core/sql/grammar/parser.ts";
import { fieldList } from "../../core/sql/print/text.ts";
import { parsed, unparsedQuery } from "../../core/sql/print/unparsed.ts";
import { bareTypeName, type Field, quoteName, sameType } from "../../core/types/sql-type.ts";
import { type CatalogObject, fullName, isMaterialized } from "../catalog/objects/definitions.ts";
import { definitionOf } from "../ddl/materialized/definition.ts";
import { DEFAULT_CATALOG, DEFAULT_DATABASE } from "../planner/resolver.ts";
import { rewriteParsed } from "./stand-ins.ts";

/** A path, with all the columns that one query sees in it. */
export type PathRead = Pick<FileClauses, "path" | "columns">;

/** A stored query spells out the columns of each path in it. */
export function pathsReadBy(object: CatalogObject | undefined): PathRead[] {
  const query =
    object?.kind === "view"
      ? unparsedQuery(object.query)
      : object && isMaterialized(object) && definitionOf(object).query;
  return query ? pathTablesIn(parsed<Query>(query)).map(({ files }) => files) : [];
}

export function standInName(path: string): QualifiedName {
  return [DEFAULT_CATALOG, DEFAULT_DATABASE, path];
}

/** The statement, with each path for which `tableOf` gives a name replaced by that table. */
export function withPathsAsTables<S extends Statement>(
  statement: S,
  tableOf: (files: FileClauses) => QualifiedName | undefined,
): S {
  return rewriteParsed(statement, (node) => {
    const replacement = node.files && tableOf(node.files);
    if (!replacement) return node;
    const { files: _files, name, alias, ...table } = node as Required<NamedTable>;
    const named = alias ?? { name: name.parts[0], columns: [], span: name.span };
    return { ...table, name: { ...nameOf(replacement), span: name.span }, hints: [], alias: named };
  });
}

export class PathStandIns {
  readonly #columns = new Map<string, Field[]>();

  constructor(private readonly reads: readonly PathRead[]) {
    for (const { path, columns } of reads) {
      const known = this.#columns.getOrInsert(path, []);
      known.push(...columns.filter(({ name }) => !known.some((column) => column.name === name)));
    }
  }

  /** The statements that create them. */
  creations(): Statement[] {
    const tables = [...this.#columns].map(
      ([path, columns]) => `CREATE TABLE ${fullName(standInName(path))} ${fieldList(columns)}`,
    );
    const views = this.reads.map((read) => {
      const casts = read.columns.map(
        ({ name, type }) => `CAST(${quoteName(name)} AS ${bareTypeName(type)}) AS ${quoteName(name)}`,
      );
      const query = `SELECT ${casts.join(", ")} FROM ${fullName(standInName(read.path))}`;
      return this.#isWhole(read) ? "" : `CREATE VIEW ${fullName(this.#tableOf(read))} AS ${query}`;
    });
    return [...new Set([...tables, ...views])].flatMap(parseScript);
  }

  /** `reads` are the statement's own, if production has stored it. A path that is not among them stays. */
  replacedIn<S extends Statement>(statement: S, reads = this.reads): S {
    return withPathsAsTables(statement, (written) => {
      const read = reads.find((one) => isSettledAs(written, one));
      return read && this.#tableOf(read);
    });
  }

  #tableOf(read: PathRead): QualifiedName {
    return standInName(this.#isWhole(read) ? read.path : `${read.path} ${fieldList(read.columns)}`);
  }

  #isWhole({ path, columns }: PathRead): boolean {
    return fieldList(columns) === fieldList(this.#columns.get(path) ?? []);
  }
}

function isSettledAs({ path, columns, infers }: FileClauses, read: PathRead): boolean {
  const isRead = ({ name, type }: Field): boolean =>
    read.columns.some((one) => one.name === name && sameType(one.type, type));
  return path === read.path && (infers ? columns.every(isRead) : fieldList(columns) === fieldList(read.columns));
}
