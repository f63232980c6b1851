import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";

/** An input is this many files. Flink gives a local file to one reader, so with fewer a core would idle. */
export const FILES = 2;

const writes = new Map<string, Promise<void>>();

/** Writes a file or folder, unless an earlier run finished it or another workload is at it. */
export function once(path: string, write: (unfinished: string) => Promise<void>): Promise<void> {
  return writes.getOrInsertComputed(path, async () => {
    if (existsSync(path)) return;
    const unfinished = `${path}.unfinished`;
    rmSync(unfinished, { recursive: true, force: true });
    await write(unfinished);
    renameSync(unfinished, path);
  });
}

/** The same for a folder of `FILES` files. */
export async function inParts(
  folder: string,
  extension: string,
  write: (file: string, part: number) => Promise<void>,
): Promise<void> {
  await once(folder, async (unfinished) => {
    mkdirSync(unfinished);
    for (let part = 0; part < FILES; part++) await write(join(unfinished, `${part}.${extension}`), part);
  });
}

/** Reads a file or folder into the page cache, so that whichever engine goes first does not pay for that alone. */
export async function warm(path: string): Promise<void> {
  if (statSync(path).isFile()) return await Bun.file(path).stream().pipeTo(new WritableStream());
  for (const name of readdirSync(path)) await warm(join(path, name));
}

/** Of a table over a file or folder, for mtbin and Flink alike. */
export function fileOptions(path: string, format: string, isWatched = false): string {
  const watching = isWatched ? ", 'source.monitor-interval' = '1s'" : "";
  return `'connector' = 'filesystem', 'path' = ${quoted(path)}, 'format' = '${format}'${watching}`;
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
