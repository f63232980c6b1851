/** Sends each statement to its handler, if its caller may run it. */

import { UserError } from "../../core/errors.ts";
import type { AccessStatement, ShowGrants, ShowUsers } from "../../core/sql/ast/access.ts";
import type { DefinitionStatement, Statement } from "../../core/sql/ast/statement.ts";
import { authorize } from "./context/authorize.ts";
import { withinBudget } from "./context/budget.ts";
import type { StatementContext } from "./context/context.ts";
import { defining } from "./context/definitions.ts";
import type { Outcome } from "./context/outcome.ts";
import { lookOutside } from "./context/outside.ts";
import { describeJob, resumeJob, stopJob } from "./control/jobs.ts";
import { flush, reset, set, useCatalog, useDatabase } from "./control/session.ts";
import { alterUser, changeGrants, createUser, dropUser, showGrants, showUsers } from "./control/users.ts";
import { alterTable } from "./ddl/alter.ts";
import { createTable } from "./ddl/create.ts";
import { createTableAs } from "./ddl/create-as.ts";
import { dropObject } from "./ddl/drop.ts";
import { createFunction } from "./ddl/functions.ts";
import { alterMaterializedTable, createMaterializedTable } from "./ddl/materialized.ts";
import { alterNamespace, createCatalog, createDatabase, dropCatalog, dropDatabase } from "./ddl/namespaces.ts";
import { alterView, createView } from "./ddl/views.ts";
import { insert } from "./dml/insert.ts";
import { changeRows, truncate } from "./dml/write.ts";
import { analyze } from "./inspect/analyze.ts";
import { describe, describeQuery, showCreate } from "./inspect/describe.ts";
import { explainStatement, explainTable } from "./inspect/explain.ts";
import { show, showCurrent, showPartitions } from "./inspect/show.ts";
import { assertEqual } from "./query/assertion.ts";
import { selectChanges } from "./query/changes.ts";
import { selectRows } from "./query/query.ts";

export async function execute(context: StatementContext, statement: Statement): Promise<Outcome> {
  await lookOutside(context, statement);
  authorize(context, statement);
  switch (statement.kind) {
    case "query":
      if (context.follow || statement.isWatched) return selectChanges(context, statement.query);
      return selectRows(context, statement);
    case "insert":
      return withinBudget(context, (timed) => insert(timed, [statement]));
    case "update":
    case "delete":
      return withinBudget(context, (timed) => changeRows(timed, statement));
    case "truncate":
      return truncate(context, statement);
    case "analyze":
      return analyze(context, statement);
    case "statementSet":
      return withinBudget(context, (timed) => insert(timed, statement.inserts));
    case "show":
      return context.planner.settle(() => show(context, statement));
    case "showCurrent":
      return showCurrent(context, statement);
    case "showCreate":
      return context.planner.settle(() => showCreate(context, statement));
    case "showPartitions":
      return showPartitions(context, statement);
    case "describe":
      return context.planner.settle(() => describe(context, statement));
    case "describeQuery":
      return describeQuery(context, statement.query);
    case "describeJob":
      return describeJob(context, statement.jobId);
    case "explain":
      return explainStatement(context, statement);
    case "explainMaterializedTable":
      return context.planner.settle(() => explainTable(context, statement));
    case "use":
      return (statement.object === "catalog" ? useCatalog : useDatabase)(context, statement.name);
    case "set":
      return set(context, statement.option);
    case "reset":
      return reset(context, statement.key);
    case "flush":
      return flush(context, statement.table);
    case "drain":
      throw new UserError("FLUSH WITH DRAIN ends the input of every table, so only `mtbin test` runs it.");
    case "assert":
      return assertEqual(context, statement);
    case "showUsers":
      return showUsers(context, statement);
    case "showGrants":
      return showGrants(context, statement);
    case "resumeJob":
      return resumeJob(context, statement);
    case "stopJob":
      return stopJob(context, statement);
    case "createTable": {
      const { query } = statement;
      if (query) return withinBudget(context, (timed) => createTableAs(timed, statement, query));
      return defining(context, () => define(context, statement));
    }
    default:
      return defining(context, () => define(context, statement));
  }
}

function define(
  context: StatementContext,
  statement: DefinitionStatement | Exclude<AccessStatement, ShowUsers | ShowGrants>,
): Promise<Outcome> {
  // Its names may have come to mean other objects during the wait for the lock.
  authorize(context, statement);
  switch (statement.kind) {
    case "createCatalog":
      return createCatalog(context, statement);
    case "createDatabase":
      return createDatabase(context, statement);
    case "createTable":
      return createTable(context, statement);
    case "createView":
      return createView(context, statement);
    case "createFunction":
      return createFunction(context, statement);
    case "createMaterializedTable":
      return createMaterializedTable(context, statement);
    case "alterCatalog":
    case "alterDatabase":
      return alterNamespace(context, statement);
    case "alterTable":
      return alterTable(context, statement);
    case "alterView":
      return alterView(context, statement);
    case "alterMaterializedTable":
      return alterMaterializedTable(context, statement);
    case "createUser":
      return createUser(context, statement);
    case "alterUser":
      return alterUser(context, statement);
    case "dropUser":
      return dropUser(context, statement);
    case "grant":
    case "revoke":
      return changeGrants(context, statement);
    case "drop":
      if (statement.object === "catalog") return dropCatalog(context, statement);
      return (statement.object === "database" ? dropDatabase : dropObject)(context, statement);
  }
}
