/** What a name in FROM reads: a table with its metadata and computed columns, a path, a view, or a query that WITH has named. */

import { at, type Span, UserError } from "../../errors.ts";
import { call, castTo } from "../../functions/calls/call.ts";
import type { FileClauses, Hint, NamedTable } from "../../sql/ast/query.ts";
import { hintedOptions } from "../../sql/ast/tree.ts";
import { parseExpression, parseQuery } from "../../sql/grammar/parser.ts";
import { columnsRead, type Expr, literal, renumberColumns } from "../../types/expression.ts";
import { INTERVAL_DAY_TIME, timestampLtz } from "../../types/sql-type.ts";
import * as build from "../build.ts";
import type { CatalogQuery, CatalogTable } from "../catalog-view.ts";
import { inputsOf, type Plan, withInputs } from "../nodes/plan.ts";
import { type Relation, type RelationColumn, ROWTIME } from "../nodes/relation.ts";
import { physicalFields } from "../table-schema.ts";
import { compute } from "./correlation.ts";
import { Clause, type Environment } from "./environment.ts";
import { bindExpression } from "./expressions.ts";
import { place, type Result, type Rows, refsOf, rowsOf, withNewIds } from "./rows.ts";
import { type ScopeColumn, type Source, scopeOf, withDistinctNames } from "./scope.ts";
import { detached, withinDefinition } from "./stored-text.ts";

/** How far the watermark of a table with no WATERMARK clause stays behind `$rowtime`. */
const DEFAULT_WATERMARK_DELAY_MS = 1000;

export function bindNamedTable(node: NamedTable, environment: Environment): Source {
  const { parts, span } = node.name;
  const written = parts.map(({ name }) => name);
  const options = hintedOptions(node.hints);
  const refuseOptions = (): void => {
    if (options.length > 0) {
      throw new UserError(`An OPTIONS hint needs a table, and '${written.at(-1)}' is a query.`, span);
    }
  };
  const overrides = options.length > 0 ? Object.fromEntries(options.map(({ key, value }) => [key, value])) : undefined;
  if (node.files) return bindPath(node, node.files, overrides, environment);
  const named = parts.length === 1 && environment.named.get(written[0]);
  if (named) {
    refuseOptions();
    return reused(written, named);
  }
  const object = at(span, () => environment.context.catalog.resolve(written, overrides));
  environment.dependencies.set(JSON.stringify(object.name), object);
  environment.expansion.replace(node.name, { span, parts: object.name.map((name) => ({ name, span })) });
  if (object.kind === "table") return bindTable(object, span, environment);
  refuseOptions();
  return withinDefinition(`view '${object.name[2]}'`, span, () => bindView(object, environment));
}

/** The canonical text spells out all that was inferred, so it means the same whatever becomes of the files. */
function bindPath(
  { name, hints }: NamedTable,
  files: FileClauses,
  overrides: Readonly<Record<string, string>> | undefined,
  environment: Environment,
): Source {
  const { context, expansion, takesEveryColumn = false } = environment;
  const { span, ...clauses } = files;
  const table = at(span, () => context.catalog.resolve({ ...clauses, takesEveryColumn }, overrides)) as CatalogTable;
  const { partitionBy, options } = table.files as NonNullable<CatalogTable["files"]>;
  environment.dependencies.set(JSON.stringify(table.name), table);
  expansion.replace(files, { ...files, columns: physicalFields(table.schema), infers: false, partitionBy });
  const settled = Object.entries(options).map(([key, value]) => ({ key, value, span }));
  const others = hints.filter((hint) => hint.name !== "OPTIONS");
  expansion.replace<readonly Hint[]>(hints, [...others, { name: "OPTIONS", args: [], options: settled, span }]);
  const { rows, scope } = bindTable(table, span, environment);
  return { rows, scope: scopeOf([name.parts[0].name], scope.columns) };
}

/** The result with its columns computed, so that each has one value however often it is read. */
export function materialized({ rows: input, columns }: Result): Result {
  const [rows, refs] = compute(
    input,
    columns.map(({ expr }) => expr),
  );
  return { rows, columns: columns.map((column, index) => ({ ...column, expr: refs[index] })) };
}

function reused(name: readonly string[], result: Result): Source {
  const rows = withNewIds(result.rows);
  const renamed = (id: number): number => rows.ids[result.rows.ids.indexOf(id)];
  const columns = result.columns.map((column) => ({ ...column, expr: renumberColumns(column.expr, renamed) }));
  return { rows, scope: scopeOf(name, columns) };
}

function bindView(view: CatalogQuery, environment: Environment): Source {
  const key = JSON.stringify(view.name);
  if (environment.views.includes(key)) throw new UserError("The view refers to itself.");
  const context = { ...environment.context, catalog: view.catalog ?? environment.context.catalog };
  const inner = { ...detached(environment), context, views: [...environment.views, key] };
  const { rows, columns } = materialized(environment.bindQuery(parseQuery(view.query), inner));
  const named = withDistinctNames(columns).map(({ name, expr }, index) => ({
    name: view.columnNames[index] ?? name,
    expr,
  }));
  return { rows, scope: scopeOf(view.name, named) };
}

export function bindTable(table: CatalogTable, span: Span, environment: Environment): Source {
  const { columns, primaryKey } = table.schema;
  const owner = `table '${table.name[2]}'`;
  const stored = withinDefinition(owner, span, () => relationColumns(table));
  const input = rowsOf(environment.space, build.values(stored, []));
  const declared = withinDefinition(owner, span, () =>
    declaredColumns(table, stored, input, detached(environment, table.callees)),
  );
  const relation: Relation = {
    id: table.id,
    name: table.name[2],
    columns: stored,
    changes: table.changes,
    key: primaryKey?.columns.map((name) => storedColumnOf(name, table, stored)) ?? [],
    stored: table.stored,
    ...(table.consolidates && { consolidates: true, enforcesKey: table.changes === "upsert" }),
    ...(table.keepsHistory && { keepsHistory: true }),
    ...(table.stampsRows && { stampsRows: true }),
    ...(table.canLookUp && { canLookUp: true }),
    ...(table.plain && { plain: true }),
    ...(table.storedBy && { storedBy: table.storedBy }),
    eventTime: place(input, declared.eventTime),
    watermark: place(input, declared.watermark),
    ...(table.schema.watermark && !table.keepsLateRows && { dropsLateRows: true }),
  };
  const bound = materialized({ rows: { ...input, plan: weighted(relation) }, columns: declared.columns });
  const scope = bound.columns.map((column, index): ScopeColumn => {
    const readsMetadata = columnsRead(place(input, declared.columns[index].expr)).some((read) => stored[read].metadata);
    const onRead = readsMetadata ? () => void environment.metadataRead.add(relation) : undefined;
    return { ...column, hidden: index >= columns.length, onRead };
  });
  return { rows: bound.rows, scope: scopeOf(table.name, scope) };
}

function storedColumnOf(name: string, { schema }: CatalogTable, stored: readonly RelationColumn[]): number {
  const declared = schema.columns.find((column) => column.name === name);
  return stored.findIndex((column) =>
    declared?.kind === "metadata" ? column.metadata === declared.key : column.name === name,
  );
}

function relationColumns({ schema, metadata, origins }: CatalogTable): RelationColumn[] {
  const keys = schema.columns.flatMap((column) => (column.kind === "metadata" ? [column.key] : []));
  const added = [...new Set([...keys, ROWTIME])].map((key) => {
    if (Object.hasOwn(metadata, key))
      return { name: key, type: metadata[key], metadata: key, ...(origins?.includes(key) && { isOrigin: true }) };
    if (key === ROWTIME) return { name: key, type: timestampLtz(3), metadata: key };
    throw new UserError(`There is no metadata '${key}'. This table offers ${Object.keys(metadata).join(", ")}.`);
  });
  return [...physicalFields(schema), ...added];
}

/** The table's columns in their declared order, then `$rowtime`, as expressions over the stored ones. */
function declaredColumns(
  { schema, name: tableName }: CatalogTable,
  stored: readonly RelationColumn[],
  rows: Rows,
  environment: Environment,
): { columns: ScopeColumn[]; eventTime: Expr; watermark: Expr } {
  const refs = refsOf(rows);
  const metadata = (key: string): Expr => refs[stored.findIndex((column) => column.metadata === key)];
  const exprs = new Map<string, Expr>([[ROWTIME, metadata(ROWTIME)]]);
  const bindText = (text: string, visible: ReadonlyMap<string, Expr>): Expr => {
    const scope = scopeOf(
      tableName,
      [...visible].map(([name, expr]) => ({ name, expr })),
    );
    return bindExpression(parseExpression(text), new Clause("a table's definition", environment, { rows, scope }));
  };
  for (const column of schema.columns) {
    if (column.kind === "physical") exprs.set(column.name, refs[stored.findIndex(({ name }) => name === column.name)]);
    if (column.kind === "metadata") exprs.set(column.name, castTo(metadata(column.key), column.type));
  }
  const readable = new Map(exprs);
  for (const column of schema.columns) {
    if (column.kind === "computed") exprs.set(column.name, bindText(column.expression, readable));
  }
  const exprOf = (name: string): Expr => exprs.get(name) as Expr;
  const names = new Set([...schema.columns.map(({ name }) => name), ROWTIME]);
  const { watermark } = schema;
  return {
    columns: [...names].map((name) => ({ name, expr: exprOf(name) })),
    eventTime: watermark ? exprOf(watermark.column) : metadata(ROWTIME),
    watermark: watermark
      ? bindText(watermark.expression, exprs)
      : call("-", [metadata(ROWTIME), literal(DEFAULT_WATERMARK_DELAY_MS, INTERVAL_DAY_TIME)]),
  };
}

function byAllData(plan: Plan, { columns }: Relation): Plan {
  return build.normalize(plan, {
    mode: "bag",
    key: [...columns.keys()].filter((index) => !columns[index].metadata || columns[index].isOrigin),
  });
}

/** The relation as rows whose every delete matches an insert. */
function weighted(relation: Relation): Plan {
  const scan = build.scan(relation);
  if (relation.changes === "upsert") {
    const fillsUnavailable = !relation.stored && !relation.consolidates;
    return build.normalize(scan, { mode: "upsert", key: relation.key, fillsUnavailable });
  }
  return relation.changes === "unchecked" ? byAllData(scan, relation) : scan;
}

/** A delete comes with metadata of its own. Where metadata is read, it must carry that of the row which it deletes. */
export function withMetadataKept(plan: Plan, read: ReadonlySet<Relation>): Plan {
  if (read.size === 0) return plan;
  if (plan.kind === "scan") {
    return plan.relation.changes === "retract" && read.has(plan.relation) ? byAllData(plan, plan.relation) : plan;
  }
  if (plan.kind === "temporalJoin") return { ...plan, left: withMetadataKept(plan.left, read) };
  return withInputs(
    plan,
    inputsOf(plan).map((input) => withMetadataKept(input, read)),
  );
}
