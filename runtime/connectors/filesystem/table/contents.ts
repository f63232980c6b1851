/** A file's contents, by which it is known: a columnar file as it is stored, and text as its decoder gets it, unpacked. */

import { UnreachableError, UserError } from "../../../../core/errors.ts";
import type { ByteSource } from "../../../../core/formats/format/byte-source.ts";
import { politely } from "../../../system/turns.ts";
import { CutShortError, openText, type RawBytes } from "../../reading/text-stream.ts";
import { type ObjectStore, type OpenObject, SMALL_OBJECT_BYTES, type Stamp } from "../../stores/object-store.ts";
import { unreadable } from "../../stores/paths.ts";
import { type Digest, Digester } from "./digest.ts";
import type { ListedFile } from "./listing.ts";
import type { FileSettings } from "./settings.ts";

/** It stays in the processor's cache between being read and being hashed. */
const RUN_BYTES = 256 << 10;

/** The bytes in a range, as far as there are any. Each run holds only until the next. */
export type Contents = (start: number, end: number) => AsyncIterable<Uint8Array>;

/** A pipe has no size either, and opening one would block. */
const EMPTY: OpenObject = { fetch: async () => () => 0, [Symbol.dispose]() {} };

/** A local file that is deleted after this stays readable. Undefined if it has gone already. */
export async function openFile(file: ListedFile, store: ObjectStore): Promise<OpenObject | undefined> {
  const { path, size } = file;
  try {
    const real = store.resolve(path);
    return size === 0 ? EMPTY : await store.open(real, file);
  } catch (error) {
    throw unreadable(path, error);
  }
}

/** Has a bucket begin to fetch a small file that will soon be read. Its reader meets any failure by itself. */
export function fetchAhead(file: ListedFile, store: ObjectStore): void {
  if (store.isBucket && file.size <= SMALL_OBJECT_BYTES) store.read(file.path, 0, 0, file).catch(() => {});
}

/** The stamp of what a reading of the file gives now. A bucket gives the listed version or none, so it is not asked. */
export async function stampAsRead(file: ListedFile, store: ObjectStore): Promise<Stamp | undefined> {
  return store.isBucket ? file : store.stat(file.path);
}

export function nameOf({ path }: ListedFile): string {
  return `the file '${path}'`;
}

export function bytesIn(file: ListedFile, handle: OpenObject): RawBytes {
  return { name: nameOf(file), size: file.size, fetch: (start, end) => handle.fetch(start, end) };
}

/** It holds nothing open, so a format may keep it for as long as it likes. */
export function rangesOf(file: ListedFile, store: ObjectStore): ByteSource {
  const read: ByteSource["read"] = async (start, end) => store.read(store.resolve(file.path), start, end, file);
  return { name: nameOf(file), size: file.size, read };
}

export function contentsOf(source: RawBytes, format: FileSettings["format"], charset?: string): Contents {
  if (format.kind === "columnar") return storedBytes(source);
  return async function* (start, end) {
    if (start >= end) return;
    await using text = await openText(source, charset ?? format.charset, start);
    const buffer = Buffer.allocUnsafe(Math.min(RUN_BYTES, end - start));
    let run = buffer.subarray(0, 0);
    const fill = (read: (target: Uint8Array) => number): number => {
      run = buffer.subarray(0, read(buffer.subarray(0, end - start)));
      return run.length;
    };
    for (; start < end && (await text.fill({ fill }, Math.min(buffer.length, end - start))); start += run.length)
      yield run;
  };
}

export function storedBytes(source: RawBytes): Contents {
  return async function* (start, wantedEnd) {
    const end = Math.min(wantedEnd, source.size);
    const buffer = Buffer.allocUnsafe(Math.max(0, Math.min(RUN_BYTES, end - start)));
    for (let at = start; at < end; at += buffer.length) {
      const copy = await source.fetch(at, Math.min(end, at + buffer.length));
      yield buffer.subarray(0, copy(buffer));
    }
  };
}

/** The same, but they end quietly where they cannot be unpacked or converted. Whoever reads their rows reports that. */
export function leniently(contents: Contents, onCutShort?: () => void): Contents {
  return async function* (start, end) {
    try {
      yield* contents(start, end);
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof UnreachableError) throw error;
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
