import { existsSync, renameSync, rmSync } from "node:fs";

/** An input is this many files. Flink gives a local file to one reader, so with fewer a core would idle. */
export const FILES = 2;

/** Writes a file or folder, unless an earlier run finished it. */
export async function once(path: string, write: (unfinished: string) => Promise<void>): Promise<void> {
  if (existsSync(path)) return;
  const unfinished = `${path}.unfinished`;
  rmSync(unfinished, { recursive: true, force: true });
  await write(unfinished);
  renameSync(unfinished, path);
}
