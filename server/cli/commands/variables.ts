/** The values that `--var` and `--vars` give to `${var:name}`. */
import { parseEnv } from "node:util";
import { UserError, type Variables } from "../../../runtime/engine.ts";
import { readScript } from "./script-file.ts";

export interface VariableFlags {
  readonly var?: Variables;
  readonly vars?: readonly string[];
}

/** The format drops what follows a closing quote or a `#`. With no space before a comment, that is rarely meant. */
const CUT_VALUE =
  /^[ \t]*(?:export +)?([\w.-]+)[ \t]*=[ \t]*(?:(['"`])(?:(?!\2).)*\2[ \t]*[^\s#]|(?![\s'"`])[^#\n]*[^\s#]#)/m;

/** A later file overrides an earlier one, and `--var` all of them. Undefined if neither flag is given. */
export async function variablesOf(flags: VariableFlags): Promise<Variables | undefined> {
  if (!flags.var && !flags.vars) return undefined;
  return Object.assign({}, ...(await Array.fromAsync(flags.vars ?? [], variablesIn)), flags.var);
}

async function variablesIn(path: string): Promise<Variables> {
  const text = await readScript(path);
  const [, cut] = CUT_VALUE.exec(text) ?? [];
  if (cut) {
    throw new UserError(
      `In ${path}, the value of '${cut}' would end at its # or its second quote. Put all of it in quotes of a kind that it lacks.`,
    );
  }
  const variables = parseEnv(text) as Variables;
  if (Object.keys(variables).length > 0 || !/^\s*[^\s#]/m.test(text)) return variables;
  throw new UserError(`The file ${path} gives no variable. It needs a line of the form name=value for each.`);
}
