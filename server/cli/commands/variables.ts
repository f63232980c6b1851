/** The values that `--var` and `--vars` give to `${var:name}`. */
import { parseEnv } from "node:util";
import { UserError, type Variables } from "../../../runtime/engine.ts";
import { readScript } from "./script-file.ts";

export interface VariableFlags {
  readonly var?: Variables;
  readonly vars?: readonly string[];
}

const NAME = /[ \t]*(?:export +)?([\w.-]+)[ \t]*=/.source;
const VALUE = /[ \t]*(?:'[^']*'|"[^"]*"|`[^`]*`)[ \t]*|(?![ \t]*['"`])[^#\n]*(?:$|(?<=\s))/.source;
/**
 * The lines from a file's start that `parseEnv` reads whole. It drops without a word any other line, and what follows
 * a closing quote or a `#`, and a default would then stand in for the variable.
 */
const WHOLE_LINES = new RegExp(`(?:${NAME}(?:${VALUE})|[ \\t]*)(?:#.*)?\\n`, "gmy");

/** A later file overrides an earlier one, and `--var` all of them. Undefined if neither flag is given. */
export async function variablesOf(flags: VariableFlags): Promise<Variables | undefined> {
  if (!flags.var && !flags.vars) return undefined;
  return Object.assign({}, ...(await Array.fromAsync(flags.vars ?? [], variablesIn)), flags.var);
}

async function variablesIn(path: string): Promise<Variables> {
  const text = `${(await readScript(path)).replace(/\r\n?/g, "\n")}\n`;
  const rest = text.replace(WHOLE_LINES, "");
  if (rest === "") return parseEnv(text) as Variables;
  const [, name] = new RegExp(`^${NAME}`).exec(rest) ?? [];
  // The line is not quoted, as it may hold a secret.
  const place = `${path}, line ${text.slice(0, -rest.length).split("\n").length}`;
  throw new UserError(
    name
      ? `In ${place}, the value of '${name}' would end at its # or at a quote. Put all of it in quotes of a kind that it lacks.`
      : `In ${place}, a variable must have the form name=value.`,
  );
}
