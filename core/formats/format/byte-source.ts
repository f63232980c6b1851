/** A file, an object or an upload that is read by ranges. The caller does the I/O. */
export interface ByteSource {
  /** Errors call it this, such as `the file 'orders.csv'`. */
  readonly name: string;
  readonly size: number;
  /** Gives fewer bytes only if the source has shrunk. */
  read(start: number, end: number): Promise<Uint8Array>;
  /** Given by a source that can copy a range straight to where it is decoded. */
  readonly fetch?: RangeFetcher;
}

/** Gets a range ready. Its result copies as much of that as there is, with no wait, and returns how many bytes that was. */
export type RangeFetcher = (start: number, end: number) => Promise<(target: Uint8Array) => number>;

/** The bytes in a range, as far as there are any. */
export async function readRange(
  source: { readonly fetch: RangeFetcher },
  start: number,
  end: number,
): Promise<Uint8Array> {
  const copy = await source.fetch(start, end);
  const bytes = new Uint8Array(end - start);
  return bytes.subarray(0, copy(bytes));
}

export function memorySource(name: string, bytes: Uint8Array): ByteSource {
  return { name, size: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
}

export interface ByteRange {
  readonly start: number;
  readonly end: number;
}
