/** Finds the types of a statement's parameters and the columns of its result, without running it. */

import { KIND_FIELD } from "../../core/consolidate/row-kinds.ts";
import { UserError } from "../../core/errors.ts";
import { inferParameterTypes } from "../../core/plan/bind/placeholders.ts";
import type { Plan } from "../../core/plan/nodes/plan.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { type Field, type SqlType, STRING, withNullable } from "../../core/types/sql-type.ts";
import { authorize } from "./context/authorize.ts";
import type { StatementContext } from "./context/context.ts";
import { requireObject } from "./context/names.ts";
import { lookOutside } from "./context/outside.ts";
import { bindInsertInto } from "./dml/insert.ts";
import { writableTable } from "./dml/write.ts";
import { execute } from "./execute.ts";

export interface Description {
  readonly parameterTypes: readonly SqlType[];
  /** Undefined for a statement that changes something, whose result only reports what it did. */
  readonly fields: readonly Field[] | undefined;
  /** Whether files have decided it, which may change with no commit. */
  readonly isInferred: boolean;
}

/** `declared` has a place for each placeholder. Those that are empty are inferred. */
export async function describeStatement(
  context: StatementContext,
  statement: Statement,
  declared: readonly (SqlType | undefined)[],
): Promise<Description> {
  const typed = (parameterTypes: typeof declared): StatementContext => ({
    ...context,
    binding: { ...context.binding, parameterTypes },
  });
  await lookOutside(context, statement);
  authorize(context, statement);
  const first = await plansOf(typed(declared), statement);
  if (declared.length > 0 && first.length === 0) {
    throw new UserError("Only a query, INSERT, UPDATE or DELETE can be prepared with parameters.");
  }
  const parameterTypes = inferParameterTypes(first, declared.length).map((inferred, position) =>
    withNullable(declared[position] ?? inferred, true),
  );
  const [plan] = declared.length > 0 ? await plansOf(typed(parameterTypes), statement) : first;
  const common = { parameterTypes, isInferred: context.resolver.files.hasInferred };
  if (statement.kind === "query") {
    return { ...common, fields: statement.isWatched ? [KIND_FIELD, ...plan.fields] : plan.fields };
  }
  if (issuesToken(statement)) return { ...common, fields: [{ name: "token", type: STRING }] };
  const fields = onlyInspects(statement) ? (await execute(typed(parameterTypes), statement)).fields : undefined;
  return { ...common, fields };
}

function issuesToken(statement: Statement): boolean {
  if (statement.kind === "createUser") return !statement.ifNotExists;
  return statement.kind === "alterUser" && statement.change.kind === "resetToken";
}

/** Such a statement changes nothing, so it can be run to see its columns. A bare SET lists the settings. */
function onlyInspects(statement: Statement): boolean {
  if (statement.kind === "set") return !statement.option;
  return ["show", "describe", "explain"].some((family) => statement.kind.startsWith(family));
}

/** The plans in which a statement can have parameters. */
async function plansOf(context: StatementContext, statement: Statement): Promise<Plan[]> {
  switch (statement.kind) {
    case "query":
    case "describeQuery":
      return [await context.planner.bind(statement.query, context.binding)];
    case "assert":
      return [await context.planner.bind(statement, context.binding)];
    case "insert":
      return [(await bindInsertInto(context, statement)).plan];
    case "update":
    case "delete": {
      const table = writableTable(requireObject(context, statement.table), statement.table);
      return [await context.planner.bind(statement, context.binding, context.resolver.describe(table))];
    }
    case "statementSet":
      return (await Array.fromAsync(statement.inserts, (insert) => plansOf(context, insert))).flat();
    case "explain":
      return plansOf(context, statement.statement);
    default:
      return [];
  }
}
