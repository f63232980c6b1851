/**
 * A row is retracted by computing it again, so a job must run the same code of a plug-in's functions all its life.
 * Its program keeps a digest of that code.
 */

import { UnreachableError } from "../../../core/errors.ts";
import type { Callee } from "../../../core/functions/definition.ts";
import { calleesOf } from "../../../core/plan/callees.ts";
import type { Plan } from "../../../core/plan/nodes/plan.ts";
import type { UserFunctions } from "../../functions/user-functions.ts";
import type { Program } from "./program.ts";

/** The program, bound to the code that is loaded. */
export function withFunctionsDigest(program: Program, functions: UserFunctions | undefined): Program {
  const names = pluginCalls(program.plan).map(({ name }) => name);
  return functions && names.length > 0 ? { ...program, functionsDigest: functions.digestOf(names) } : program;
}

/** A table does not follow a new version of a function by itself. */
export function callsOtherVersion(plan: Plan, functions: UserFunctions | undefined): boolean {
  return pluginCalls(plan).some(({ name, user }) => user.version !== functions?.find(name)?.version);
}

/** For a worker, which loads the module when it starts, and so may find a later text than the engine did. */
export function checkFunctionsUnedited(program: Program, functions: UserFunctions | undefined): void {
  if (!program.functionsDigest || callsOtherVersion(program.plan, functions)) return;
  if (withFunctionsDigest(program, functions).functionsDigest === program.functionsDigest) return;
  throw new UnreachableError(
    "The module of functions has been edited while mtbin ran. Restart it to use the new code.",
  );
}

/** A function of the catalog needs no digest, as the plan holds its code. */
function pluginCalls(plan: Plan): Callee[] {
  return calleesOf(plan).filter(({ user }) => !user.script);
}
