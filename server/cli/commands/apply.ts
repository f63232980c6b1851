/** `mtbin apply`. */
import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { type AppliedChange, type SqlFile, UserError } from "../../../runtime/engine.ts";
import { Progress } from "../terminal/progress.ts";
import { stopSignal } from "../terminal/signals.ts";
import { print, printable, report } from "../terminal/terminal.ts";
import { type ClientFlags, withClient } from "./connect.ts";
import { readScript } from "./script-file.ts";

export interface ApplyFlags extends ClientFlags {
  readonly dryRun?: boolean;
  readonly prune?: boolean;
  readonly wait: boolean;
}

export async function apply(paths: readonly string[], flags: ApplyFlags): Promise<void> {
  const { dryRun, prune, wait } = flags;
  const files = await readFiles(paths);
  const signal = stopSignal();
  await withClient(flags, { signal, flushes: wait && !dryRun }, async (client) => {
    const changes = await new Progress(client).during(client.apply(files, { dryRun, prune, wait, signal }));
    for (const { object, warnings } of changes) for (const text of warnings) report("warning", `${object}: ${text}`);
    await print(describeChanges(changes) + (dryRun ? "This was a dry run, and changed nothing.\n" : ""));
    const failures = changes.flatMap(({ object, error }) => (error ? `${object}: ${error}` : []));
    if (failures.length > 0) throw new UserError(failures.join("\n"));
  });
}

/** A file that several paths lead to is read once. */
function readFiles(paths: readonly string[]): Promise<SqlFile[]> {
  const names = new Map(paths.flatMap(filesAt).map((name) => [resolve(name), name]));
  return Promise.all(names.values().map(async (name) => ({ name, sql: await readScript(name) })));
}

function filesAt(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
  const names = [...new Bun.Glob("**/*.sql").scanSync({ cwd: path, followSymlinks: true })];
  if (names.length === 0) throw new UserError(`The folder ${path} holds no .sql file.`);
  return names.sort().map((name) => join(path, name));
}

function describeChanges(changes: readonly AppliedChange[]): string {
  const width = Math.max(...changes.map(({ action }) => action.length));
  return changes
    .map(
      ({ action, kind, object, reason }) => `${action.padEnd(width)}  ${printable(`${kind} ${object}: ${reason}`)}\n`,
    )
    .join("");
}
