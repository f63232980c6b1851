/** A file's contents, by which it is known: a columnar file as it is stored, and text as its decoder gets it, unpacked. */

import { UserError } from "../../../../core/errors.ts";
import type { ByteSource as RangeSource } from "../../../../core/formats/format/byte-source.ts";
import type { OpenFile } from "../../../system/disk.ts";
import { politely } from "../../../system/turns.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import { type ByteSource, CutShortError, openText } from "../../reading/text-stream.ts";
import { resolveUserPath, unreadable } from "../../stores/paths.ts";
import { type Digest, Digester } from "./digest.ts";
import { isMissing, type ListedFile } from "./listing.ts";
import type { FileSettings } from "./settings.ts";

/** It stays in the processor's cache between being read and being hashed. */
const RUN_BYTES = 256 << 10;

/** The bytes in a range, as far as there are any. Each run holds only until the next. */
export type Contents = (start: number, end: number) => AsyncIterable<Uint8Array>;

/** A file that is deleted after this stays readable. Undefined if it has gone already. */
export function openFile(
  file: ListedFile,
  { paths, disk }: Pick<ConnectorContext, "paths" | "disk">,
): OpenFile | undefined {
  const path = resolveUserPath(file.path, paths, disk);
  // A pipe has no size either, and opening one would block.
  if (file.size === 0) return { read: () => 0, [Symbol.dispose]() {} };
  try {
    return disk.open(path);
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw unreadable(file.path, error);
  }
}

export function nameOf({ path }: ListedFile): string {
  return `the file '${path}'`;
}

export function sourceOf(file: ListedFile, handle: OpenFile): ByteSource {
  return { name: nameOf(file), size: file.size, read: (target, at) => handle.read(target, at) };
}

export function rangesOf(file: ListedFile, handle: OpenFile): RangeSource {
  return {
    name: nameOf(file),
    size: file.size,
    async read(start, end) {
      const bytes = new Uint8Array(end - start);
      return bytes.subarray(0, handle.read(bytes, start));
    },
  };
}

export function contentsOf(source: ByteSource, format: FileSettings["format"], charset?: string): Contents {
  if (format.kind === "columnar") return storedBytes(source);
  return async function* (start, end) {
    if (start >= end) return;
    await using text = openText(source, charset ?? format.charset, start);
    const buffer = Buffer.allocUnsafe(Math.min(RUN_BYTES, end - start));
    let run = buffer.subarray(0, 0);
    const fill = (read: (target: Uint8Array) => number): number => {
      run = buffer.subarray(0, read(buffer.subarray(0, end - start)));
      return run.length;
    };
    for (; start < end && (await text.fill({ fill })); start += run.length) yield run;
  };
}

export function storedBytes(source: ByteSource): Contents {
  return async function* (start, wantedEnd) {
    const end = Math.min(wantedEnd, source.size);
    const buffer = Buffer.allocUnsafe(Math.max(0, Math.min(RUN_BYTES, end - start)));
    for (let at = start; at < end; at += buffer.length) {
      yield buffer.subarray(0, source.read(buffer.subarray(0, end - at), at));
    }
  };
}

/** The same, but they end quietly where they cannot be unpacked or converted. Whoever reads their rows reports that. */
export function leniently(contents: Contents, onCutShort?: () => void): Contents {
  return async function* (start, end) {
    try {
      yield* contents(start, end);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      if (error instanceof CutShortError) onCutShort?.();
    }
  };
}

export async function bytesOf(contents: Contents, start: number, end: number): Promise<Uint8Array> {
  return Buffer.concat(await Array.fromAsync(contents(start, end), (run) => Buffer.from(run)));
}

/** It has been given the contents up to `length`. Those within the whole blocks of `earlier` are not read again. */
export async function digesterAt(contents: Contents, length: number, earlier?: Digest): Promise<Digester> {
  const digester = new Digester(earlier);
  for await (const run of politely(contents(digester.length, length))) digester.add(run);
  return digester;
}

/** By length, the digests of the beginnings of the contents, in one reading. A length beyond their end has none. */
export async function digestsAt(contents: Contents, lengths: Iterable<number>): Promise<Map<number, Digest>> {
  const ahead = [...new Set(lengths)].sort((a, b) => b - a);
  const digests = new Map<number, Digest>();
  const digester = new Digester();
  for await (let run of politely(contents(0, ahead[0] ?? 0))) {
    while (run.length > 0) {
      const part = run.subarray(0, ahead[ahead.length - 1] - digester.length);
      digester.add(part);
      run = run.subarray(part.length);
      if (digester.length === ahead.at(-1)) digests.set(ahead.pop() as number, digester.digest);
    }
  }
  return digests;
}
