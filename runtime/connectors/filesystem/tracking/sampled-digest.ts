/**
 * The digest of formats 1 and 2. A migration cannot replace it, as the files may be elsewhere at that time. It is
 * checked once, when the file is next seen, and then gives way to a whole one.
 */
import { bytesOf, type Contents } from "../table/contents.ts";

const SAMPLES = 64;
const SAMPLE_BYTES = 16 << 10;

/** Of the first `size` bytes: all of them, or evenly spaced samples that take in both ends. */
export async function sampledDigest(contents: Contents, size: number): Promise<string> {
  const parts = size <= SAMPLES * SAMPLE_BYTES ? [await bytesOf(contents, 0, size)] : [];
  for (let sample = 0; size > SAMPLES * SAMPLE_BYTES && sample < SAMPLES; sample++) {
    const start = Math.round(((size - SAMPLE_BYTES) * sample) / (SAMPLES - 1));
    parts.push(await bytesOf(contents, start, start + SAMPLE_BYTES));
  }
  return Bun.hash.xxHash64(Buffer.concat(parts)).toString(36);
}
