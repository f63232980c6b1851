import { UserError } from "../../core/errors.ts";
import { asWritten, type FilledScript, mayHaveVariables, type Variables } from "../execution/planning/variables.ts";
import { Planner } from "../planner/planner.ts";
import type { Services } from "../services/services.ts";
import { located } from "./statement-error.ts";

/** A variable that has no value is an error before any statement runs. */
export async function filledScript(
  { workers }: Services,
  written: string,
  { variables = {}, signal }: { readonly variables?: Variables; readonly signal?: AbortSignal },
): Promise<FilledScript> {
  if (!mayHaveVariables(written)) return asWritten(written);
  const filled = await new Planner(workers.planning, "", signal).run("fillVariables", written, variables);
  if ("text" in filled) return filled;
  throw located(new UserError(filled.message, filled.span), asWritten(written), filled.statement);
}
