/** CREATE [OR REPLACE] FUNCTION. */

import { UserError } from "../../../core/errors.ts";
import { userCallOf } from "../../../core/functions/calls/user.ts";
import type { CreateFunction } from "../../../core/sql/ast/statement.ts";
import type { Routine } from "../../catalog/objects/definitions.ts";
import { planFunction } from "../../ddl/tables/functions.ts";
import { newId } from "../../system/ids.ts";
import type { StatementContext } from "../context/context.ts";
import { filedAs } from "../context/names.ts";
import { OK, type Outcome } from "../context/outcome.ts";
import { claimName, findReplaced, register } from "./create.ts";
import { replaceInlined } from "./views.ts";

export async function createFunction(context: StatementContext, statement: CreateFunction): Promise<Outcome> {
  const creation = { ...statement, name: filedAs("function", statement.name) };
  const replaced = statement.orReplace ? findReplaced(context, creation, "function") : undefined;
  const name = replaced?.name ?? claimName(context, creation);
  if (!name) return OK;
  const routine = planFunction(context, { id: replaced?.id ?? newId(), name }, statement);
  await checkLoads(context, routine);
  if (!replaced) return register(context, routine, statement.temporary);
  if (!statement.temporary) return replaceInlined(context, routine);
  checkNotRecursive(context, routine);
  return register(context, routine, true);
}

/** The code runs on a worker, as even its top level may never return. */
export async function checkLoads({ resolver, workers, signal }: StatementContext, routine: Routine): Promise<void> {
  if (routine.body.language !== "TYPESCRIPT") return;
  const declared = resolver.signatureOf(routine);
  await workers.quick.call("loadFunction", { name: declared.name, user: userCallOf(declared) }, { signal });
}

/** For a temporary function. The catalog makes sure of a lasting one, as it does of a view. */
function checkNotRecursive({ session }: StatementContext, { id, name, dependencies }: Routine): void {
  const reached = new Set(dependencies);
  for (const one of reached) {
    const callee = session.temporary.values().find((object) => object.id === one);
    for (const next of callee?.dependencies ?? []) reached.add(next);
  }
  if (reached.has(id)) throw new UserError(`'${name[2]}' would depend on itself.`);
}
