import { statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join, resolve, sep } from "node:path";
import { encodingOf, messageOf, type SqlFile, StatementError, UserError } from "../../../runtime/engine.ts";

/** The path `-` is standard input. */
export async function readScript(path: string): Promise<string> {
  try {
    const bytes = await (path === "-" ? Bun.stdin.bytes() : readFile(path));
    return new TextDecoder(encodingOf(bytes).charset, { fatal: true }).decode(bytes);
  } catch (error) {
    const reason = error instanceof TypeError ? "it is not UTF-8 text." : messageOf(error);
    throw new UserError(`Cannot read ${path === "-" ? "standard input" : path}: ${reason}`);
  }
}

export function isTestFile(name: string): boolean {
  return name.endsWith(".test.sql");
}

/** These files, and the `*.sql` in these folders. A file that several paths lead to comes once. */
export function scriptsAt(paths: readonly string[]): string[] {
  const namesAt = (path: string): string[] => {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path];
    const names = [...new Bun.Glob("**/*.sql").scanSync({ cwd: path, followSymlinks: true })];
    if (names.length === 0) throw new UserError(`The folder ${path} holds no .sql file.`);
    // The package's own examples lie there.
    return names
      .filter((name) => !name.split(sep).includes("node_modules"))
      .sort()
      .map((name) => join(path, name));
  };
  return [...new Map(paths.flatMap(namesAt).map((name) => [resolve(name), name])).values()];
}

export function readScripts(names: readonly string[]): Promise<SqlFile[]> {
  return Array.fromAsync(names, async (name) => ({ name, sql: await readScript(name) }));
}

/** Makes the place of a mistake name the file. */
export async function inFile(path: string | undefined, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    throw error instanceof StatementError && path !== "-" ? Object.assign(error, { file: path }) : error;
  }
}
