/**
 * Rewrites statements so that they reach nothing outside. A **stand-in** is the stored table that takes the place of one
 * with a connector. It keeps the columns, the key and the watermark, and its metadata columns can be written.
 */

import { UserError } from "../../core/errors.ts";
import { ROWTIME } from "../../core/plan/nodes/relation.ts";
import type { Hint, NamedTable, Option, Query, UnparsedQuery } from "../../core/sql/ast/query.ts";
import type { CreateNamespace, CreateTable, Insert, Statement } from "../../core/sql/ast/statement.ts";
import { identifier } from "../../core/sql/ast/synthetic.ts";
import type { TableClauses, TableElement } from "../../core/sql/ast/table.ts";
import { rewriteTree } from "../../core/sql/ast/tree.ts";
import { parsed } from "../../core/sql/print/unparsed.ts";
import { withNullable } from "../../core/types/sql-type.ts";
import { connectorTableOf, type Table } from "../catalog/objects/definitions.ts";
import { connectorOf, hasConnector } from "../connectors/registry.ts";
import { schemeOf } from "../connectors/stores/paths.ts";
import { namespaceOf } from "../ddl/changes/namespaces.ts";
import { defaultDatabaseOf } from "../ddl/outside/default-database.ts";
import { clausesOf, optionList } from "../ddl/tables/clauses.ts";
import { isEngineOption } from "../options/engine.ts";
import { isRefreshOption } from "../options/refresh.ts";

const CHANGELOG_MODE = "changelog.mode";

/** Any node of a statement's tree, by the members that can lead outside. */
interface Node extends Partial<Pick<NamedTable, "files" | "hints">>, Partial<Pick<TableClauses, "elements">> {
  readonly kind?: string;
  /** Those of LIKE have no key. */
  readonly options?: readonly Partial<Option>[];
  readonly query?: unknown;
}

/** The statement without the options and hints that name or tune a connector, a cluster or a folder. */
export function sealed<S extends Statement>(statement: S): S {
  if (statement.kind === "createCatalog") return { ...statement, options: storedCatalogOptions(statement) };
  // Only a lasting table can be stored. It goes with the test's engine all the same.
  if (statement.kind === "createTable" && statement.temporary)
    return sealed({ ...statement, temporary: false, ifNotExists: true });
  const isKept = ({ key }: Partial<Option>): boolean =>
    key === undefined || key === CHANGELOG_MODE || (isRefreshOption(key) && !isEngineOption(key));
  const isOwn = ({ name }: Hint): boolean => name !== "OPTIONS";
  return rewriteParsed(statement, (node) => ({
    ...local(node),
    ...(node.hints && !node.files && { hints: node.hints.filter(isOwn) }),
    // The hints that stay are a path's, and say how its files are read.
    ...(node.options && !("args" in node) && { options: node.options.filter(isKept) }),
    ...(node.elements && { elements: node.elements.flatMap((one) => stored(one, !node.query)) }),
  }));
}

function local(node: Node): Node {
  if (!node.files || schemeOf(node.files.path) === "file") return node;
  throw new UserError("A test reads only files on this machine.", node.files.span);
}

function storedCatalogOptions(statement: CreateNamespace): Option[] {
  return optionList({ type: "generic_in_memory", "default-database": defaultDatabaseOf(namespaceOf(statement)) });
}

/** Metadata becomes a column that an INSERT may leave out, unless a query fills the table and so has no value for it. */
function stored(element: TableElement, isWritable: boolean): TableElement[] {
  if (element.kind !== "metadata" || element.key === ROWTIME) return [element];
  const { key: _key, virtual: _virtual, ...column } = element;
  return isWritable ? [{ ...column, kind: "physical", type: withNullable(column.type, true) }] : [];
}

/**
 * `table` is as production would have it, with what LIKE and inference gave it. Queries over a source that only appends
 * are planned otherwise, so its stand-in does so too, unless the test needs to change its rows.
 */
export function standInFor(statement: CreateTable, table: Table, isRewritten: boolean): CreateTable {
  const standIn = sealed({ ...statement, ...clausesOf(table), like: null });
  if (!hasConnector(table.options)) return standIn;
  const key = table.schema.primaryKey?.columns;
  const connected = connectorTableOf(table);
  const appends = !key && !isRewritten && connectorOf(connected).source?.describe(connected).changes === "append";
  return {
    ...standIn,
    distribution: null,
    partitionBy: table.partitionBy.every((column) => key?.includes(column) ?? true) ? standIn.partitionBy : [],
    options: optionList(appends ? { [CHANGELOG_MODE]: "append" } : {}),
  };
}

/** Rows of VALUES may leave out a stand-in's metadata, or only what is VIRTUAL, as an INSERT in production does. */
export function withColumnsOf(insert: Insert, table: Table): Insert {
  const fixed = insert.partition.map(({ column }) => column.name);
  const elements = clausesOf(table).elements.flatMap((element) =>
    element.kind === "physical" || (element.kind === "metadata" && element.key !== ROWTIME) ? element : [],
  );
  const all = elements.filter(({ name }) => !fixed.includes(name.name));
  const writable = all.filter((column) => column.kind === "physical" || !column.virtual);
  const physical = all.filter(({ kind }) => kind === "physical");
  if (insert.columns.length > 0 || physical.length === all.length) return insert;
  const width = insert.query.kind === "values" ? insert.query.rows[0].values.length : undefined;
  const columns = [all, physical].find(({ length }) => length === width) ?? writable;
  return { ...insert, columns: columns.map(({ name }) => identifier(name.name)) };
}

/** As `rewriteTree`, but it also reaches into a long query, which is kept as text. */
export function rewriteParsed<S extends Statement | Query>(tree: S, change: (node: Node) => Node): S {
  return rewriteTree(tree, (node: Node) =>
    node.kind === "unparsed" ? (rewriteParsed(parsed<Query>(node as UnparsedQuery), change) as Node) : change(node),
  );
}
