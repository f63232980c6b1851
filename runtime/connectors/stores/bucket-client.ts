/** The requests that a bucket answers. It has keys and no folders, and nothing in it is renamed or appended to. */
import type { Stamp } from "./object-store.ts";

/** Its paths are whole, as a store's are. Each call tries again by itself, and then throws an UnreachableError. */
export interface BucketClient {
  head(path: string): Promise<Stamp | undefined>;
  /** Undefined if the object is missing. A range may reach beyond its end, and is never empty. */
  get(path: string, range?: Range): Promise<Uint8Array | undefined>;
  put(path: string, contents: Contents): Promise<void>;
  /** Returns whether the path was free. */
  putIfAbsent(path: string, bytes: Uint8Array): Promise<boolean>;
  delete(path: string): Promise<void>;
  /** One page of the keys that begin with the prefix. It may be empty although more follow. */
  list(prefix: string, query: PageQuery): Promise<Page>;
}

export interface Range {
  readonly start: number;
  readonly end: number;
  /** An object that is not this version counts as missing. */
  readonly version?: Stamp;
}

/** The parts are asked for again at each try. */
export interface Contents {
  readonly size: number;
  parts(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export interface PageQuery {
  /** Whether the keys that have a slash after the prefix are rolled up into `folders`. */
  readonly isShallow?: boolean;
  readonly most?: number;
  /** Where to begin: after this name, or at the `next` of the page before. */
  readonly after?: string;
  readonly token?: string;
}

/** Its names leave out the prefix. */
export interface Page {
  readonly objects: readonly (Stamp & { readonly name: string })[];
  readonly folders: readonly string[];
  readonly next: string | undefined;
}

export function prefixOf(folder: string): string {
  return folder.endsWith("/") ? folder : `${folder}/`;
}

export async function* pagesIn(client: BucketClient, folder: string, query: PageQuery = {}): AsyncGenerator<Page> {
  let token: string | undefined;
  do {
    const page = await client.list(prefixOf(folder), { ...query, token });
    yield page;
    token = page.next;
  } while (token !== undefined);
}

/** At any depth, in the order of their keys. */
export async function objectsIn(client: BucketClient, folder: string): Promise<Page["objects"]> {
  return (await Array.fromAsync(pagesIn(client, folder))).flatMap(({ objects }) => objects);
}

export function wholeContents(bytes: Uint8Array): Contents {
  return { size: bytes.length, parts: () => [bytes] };
}
