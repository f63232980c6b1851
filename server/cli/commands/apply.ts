/** `mtbin apply`. */
import { structuredPatch } from "diff";
import { type AppliedChange, applyOffline, UserError } from "../../../runtime/engine.ts";
import { Progress } from "../terminal/progress.ts";
import { stopSignal } from "../terminal/signals.ts";
import { print, printable, report } from "../terminal/terminal.ts";
import { type ClientFlags, engineOptionsOf, withClient } from "./connect.ts";
import { isTestFile, readScripts, scriptsAt } from "./script-file.ts";
import { type VariableFlags, variablesOf } from "./variables.ts";

export interface ApplyFlags extends ClientFlags, VariableFlags {
  readonly dryRun?: boolean;
  readonly offline?: boolean;
  readonly prune?: boolean;
  readonly wait: boolean;
}

const CONTEXT_LINES = 2;

export async function apply(paths: readonly string[], flags: ApplyFlags): Promise<void> {
  const { dryRun, offline, prune, wait, url } = flags;
  const files = await readScripts(scriptsAt(paths).filter((name) => !isTestFile(name)));
  if (files.length === 0) throw new UserError("There are only *.test.sql files here, which are for `mtbin test`.");
  const signal = stopSignal();
  const options = { dryRun, offline, prune, wait, signal, variables: await variablesOf(flags) };
  // An engine would set the directory's jobs going, and they would contact their sources.
  if (offline && url === undefined)
    return show(await applyOffline(await engineOptionsOf(flags), files, options), flags);
  await withClient(flags, { signal, flushes: wait && !dryRun }, async (client) =>
    show(await new Progress(client).during(client.apply(files, options)), flags),
  );
}

async function show(changes: readonly AppliedChange[], { dryRun }: ApplyFlags): Promise<void> {
  for (const { object, warnings } of changes) for (const text of warnings) report("warning", `${object}: ${text}`);
  const width = Math.max(...changes.map(({ action }) => action.length));
  const lines = changes.flatMap(({ action, kind, object, reason, definition }) => [
    `${action.padEnd(width)}  ${kind} ${object}: ${reason}`,
    ...(definition ? differenceOf(definition).map((line) => `    ${line}`) : []),
  ]);
  if (dryRun) lines.push("This was a dry run, and changed nothing.");
  await print(lines.map((line) => `${printable(line)}\n`).join(""));
  const failures = changes.flatMap(({ object, error }) => (error ? `${object}: ${error}` : []));
  if (failures.length > 0) throw new UserError(failures.join("\n"));
}

/** As a unified diff, but with no numbers of lines, as the text is not that of any file. */
function differenceOf({ before, after }: NonNullable<AppliedChange["definition"]>): string[] {
  const { hunks } = structuredPatch("", "", `${before}\n`, `${after}\n`, "", "", { context: CONTEXT_LINES });
  return hunks.flatMap(({ lines }, index) => [
    ...(index > 0 ? ["  …"] : []),
    ...lines.map((line) => `${line[0]} ${line.slice(1).replaceAll("\t", "  ")}`),
  ]);
}
