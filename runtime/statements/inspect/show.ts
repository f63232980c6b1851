/** The SHOW statements that list names. */

import { at, UserError } from "../../../core/errors.ts";
import { evaluateConstant } from "../../../core/expression/constant.ts";
import { allAggregates } from "../../../core/functions/aggregates/registry.ts";
import { call } from "../../../core/functions/calls/call.ts";
import { allFunctions } from "../../../core/functions/calls/registry.ts";
import { SYNONYMS } from "../../../core/functions/synonyms/synonyms.ts";
import type { Name } from "../../../core/sql/ast/expression.ts";
import type { Show, ShowCurrent, ShowPartitions } from "../../../core/sql/ast/statement.ts";
import { type Expr, literal } from "../../../core/types/expression.ts";
import { FIXED_SEMANTICS } from "../../../core/types/semantics.ts";
import { STRING } from "../../../core/types/sql-type.ts";
import { type CatalogObject, isMaterialized, isStored } from "../../catalog/objects/definitions.ts";
import { calledName } from "../../catalog/objects/routines.ts";
import { isInScope } from "../../jobs/full/partitions/scope.ts";
import { runsOnFlink } from "../../options/engine.ts";
import type { StatementContext } from "../context/context.ts";
import { partsOf, qualifyDatabase, requireObject } from "../context/names.ts";
import { listOutcome, type Outcome } from "../context/outcome.ts";
import { showJobs } from "../control/jobs.ts";
import { partitionSpec } from "../dml/write.ts";
import { describeColumns } from "./describe.ts";

export function show(context: StatementContext, { listing, from, like }: Show): Outcome {
  const { catalog, resolver, session } = context;
  const isShown = likeTest(like);
  const list = (column: string, names: readonly string[]): Outcome => listOutcome(column, names.filter(isShown).sort());
  const database = (): [catalog: string, database: string] => {
    const name = qualifyDatabase(context, from);
    at(from?.span, () => resolver.requireDatabase(...name));
    return name;
  };
  const objects = (column: string, isListed: (object: CatalogObject) => boolean): Outcome => {
    const names = resolver.objectsIn(...database()).flatMap((object) => (isListed(object) ? [object.name[2]] : []));
    return list(column, names);
  };
  const userFunctions = (): string[] => [
    ...(catalog.functions?.names ?? []),
    ...resolver.functionsIn(...database()).map((routine) => calledName(routine)[2]),
  ];
  switch (listing) {
    case "catalogs":
      return list("catalog name", catalog.objects.catalogNames());
    case "databases": {
      const [name = session.catalog] = from ? partsOf(from) : [];
      at(from?.span, () => resolver.requireCatalog(name));
      return list("database name", catalog.objects.databaseNames(name));
    }
    case "tables":
      return objects("table name", () => true);
    case "views":
      return objects("view name", (object) => object.kind === "view");
    case "materializedTables":
      return objects("materialized table", isMaterialized);
    case "columns":
      return describeColumns(context, from as Name, isShown);
    case "functions":
      return list("function name", [
        ...new Set(
          [...allFunctions(), ...allAggregates(), ...SYNONYMS].flatMap(({ name, aliases = [] }) => [name, ...aliases]),
        ),
        ...userFunctions(),
      ]);
    case "userFunctions":
      return list("function name", userFunctions());
    case "jobs":
      return showJobs(context);
  }
}

export function showCurrent({ session }: StatementContext, { object }: ShowCurrent): Outcome {
  return listOutcome(`current ${object} name`, [session[object]]);
}

export function showPartitions(context: StatementContext, statement: ShowPartitions): Outcome {
  const table = requireObject(context, statement.table);
  if (!isStored(table) || runsOnFlink(table) || table.partitionBy.length === 0) {
    throw new UserError(`'${table.name[2]}' is not a partitioned table that mtbin stores.`, statement.table.span);
  }
  const scope = partitionSpec(context, table, statement.partition);
  const segments = context.catalog.segments.live(table.id).filter(({ partition }) => isInScope(partition, scope));
  return listOutcome("partition name", [...new Set(segments.map(({ partition }) => partition.path))].sort());
}

function likeTest(like: Show["like"]): (name: string) => boolean {
  if (!like) return () => true;
  const text = (value: string): Expr => literal(like.ignoreCase ? value.toLowerCase() : value, STRING);
  const context = { ...FIXED_SEMANTICS, nowMs: () => 0, random: () => 0 };
  return (name) => evaluateConstant(call("LIKE", [text(name), text(like.pattern)]), context) !== like.negated;
}
