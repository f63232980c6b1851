/** A database with the options of `postgres-cdc` stands for a CREATE TABLE of each table in a schema of Postgres. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { CreateNamespace, CreateTable } from "../../../core/sql/ast/statement.ts";
import { identifier } from "../../../core/sql/ast/synthetic.ts";
import { isReplica } from "../../catalog/jobs/replicas.ts";
import type { Namespace, Table } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { Connection } from "../../connectors/database/connection.ts";
import { problemOf } from "../../connectors/postgres-cdc/fitness.ts";
import { checkCdcOptions, replicaSettingsOf, slotSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { sourcesInSchema } from "../../connectors/postgres-cdc/source-tables.ts";
import { planTableChange } from "../../ddl/changes/table-change.ts";
import { isOutsideCatalog } from "../../ddl/outside/outside-tables.ts";
import { clausesOf, optionList } from "../../ddl/tables/clauses.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { commitDefinition } from "../context/definitions.ts";
import { qualifyDatabase } from "../context/names.ts";
import { changePlainTable } from "./alter.ts";
import { completeClauses, planTable } from "./create.ts";
import { awaitStart, checkReplicas, inferredFrom } from "./replicas.ts";

/** The `jdbc` sink keeps this beside the tables that it writes. */
const SINK_VERSIONS = "mtbin_sink_versions";

type Subject = Pick<CreateNamespace, "name">;

/**
 * Here 'table-name' is a pattern. A table that cannot be followed is left out, with a warning. One that is here already
 * keeps its columns.
 */
export async function tablesOfSchema(
  context: StatementContext,
  { name }: Subject,
  options: Options,
): Promise<CreateTable[]> {
  const [catalog, database] = qualifyDatabase(context, name);
  if (isOutsideCatalog(context.catalog, catalog))
    throw new UserError(`The catalog '${catalog}' holds only its own tables.`);
  const optionsFor = (table: string): Options => ({ ...options, "table-name": table });
  checkCdcOptions(optionsFor(""));
  const pattern = new OptionReader(options).pattern("table-name");
  const [settings, { schema }] = [slotSettingsOf(options), replicaSettingsOf(optionsFor(""))];
  await using connection = await Connection.open(settings.address, context.machine);
  const all = await sourcesInSchema(connection, settings.publication, schema);
  const sources = all.filter((source) => pattern?.matches(source.name) ?? source.name !== SINK_VERSIONS);

  const problems: string[] = [];
  const statements = sources.flatMap((source): CreateTable[] => {
    const { span } = name;
    const statement: CreateTable = {
      ...{ kind: "createTable", name: { parts: [catalog, database, source.name].map(identifier), span }, span },
      ...{
        ifNotExists: false,
        temporary: false,
        replace: "never",
        like: null,
        query: null,
        elements: [],
        columnNames: [],
      },
      ...{ comment: null, distribution: null, partitionBy: [], options: optionList(optionsFor(source.name)) },
    };
    const current = context.catalog.objects.find([catalog, database, source.name]);
    if (current) return isReplica(current) ? [{ ...statement, ...clausesOf(current), options: statement.options }] : [];
    const inferred = inferredFrom(context, source);
    const problem = problemOf({ ...source, fields: inferred.fields, key: inferred.key ?? [] }, source, settings);
    if (problem) problems.push(`The table '${source.name}' is left out. ${problem}`);
    return problem ? [] : [{ ...statement, ...completeClauses(context, statement, inferred) }];
  });
  if (statements.length === 0) {
    const which = pattern ? ` that matches '${options["table-name"]}'` : "";
    throw new UserError(
      problems[0] ?? `The schema '${schema}' of the database '${settings.address.database}' has no table${which}.`,
    );
  }
  problems.forEach(context.warn);
  return statements;
}

/** Records the database with the tables that it lacks, and gives those that it has its options. */
export async function followSchema(context: StatementContext, subject: Subject, namespace: Namespace): Promise<void> {
  const { objects } = context.catalog;
  const [catalog, database] = qualifyDatabase(context, subject.name);
  const statements = await tablesOfSchema(context, subject, namespace.options);
  const once = { ...context, warn: onlyOnce(context.warn) };
  const tables = statements.map((statement) => {
    const name = [catalog, database, statement.name.parts[2].name] as const;
    return planTable(once, { id: objects.find(name)?.id ?? newId(), name }, statement);
  });
  const added = tables.filter(({ id }) => !objects.byId(id));
  for (const table of tables.filter((one) => !added.includes(one))) {
    const current = objects.byId(table.id) as Table;
    await changePlainTable(context, await context.planner.settle(() => planTableChange(context, current, table)));
  }
  await checkReplicas(context, added);
  await commitDefinition(context, () => {
    objects.putDatabase(catalog, database, namespace);
    for (const table of added) objects.put(table);
  });
  await awaitStart(context, added);
}

function onlyOnce(warn: StatementContext["warn"]): StatementContext["warn"] {
  const told = new Set<string>();
  return (warning) => {
    if (!told.has(warning)) warn(warning);
    told.add(warning);
  };
}
