/**
 * Most integers need a fraction of their type's width. Dropping their leading bytes costs less than a disk or a
 * compressor would spend on them. Any fixed-width values can be taken for signed integers, and come back bit for bit.
 */

const WORD_BYTES = 4;
const ARRAYS = { 1: Int8Array, 2: Int16Array, 4: Int32Array } as const;

type NarrowWidth = keyof typeof ARRAYS;

/** The values in the fewest bytes each that hold them all. It is `values` itself if they need their width. */
export function narrowed(values: Uint8Array, width: number): Uint8Array {
  if (width < WORD_BYTES || values.byteOffset % WORD_BYTES !== 0) return values;
  const words = new Int32Array(values.buffer, values.byteOffset, values.length / WORD_BYTES);
  const stride = width / WORD_BYTES;
  const needed = neededWidth(words, stride);
  if (needed === undefined || needed === width) return values;
  const narrow = new ARRAYS[needed](words.length / stride);
  if (stride === 1) narrow.set(words);
  else for (let index = 0; index < narrow.length; index++) narrow[index] = words[index * stride];
  return new Uint8Array(narrow.buffer);
}

/** Undoes `narrowed` for so many values. The bytes start their buffer. */
export function widened(bytes: Uint8Array, width: number, count: number): Uint8Array {
  if (bytes.length >= width * count) return bytes;
  const narrow = new ARRAYS[(bytes.length / count) as NarrowWidth](bytes.buffer as ArrayBuffer, 0, count);
  const stride = width / WORD_BYTES;
  const words = new Int32Array(count * stride);
  if (stride === 1) words.set(narrow);
  else {
    for (let index = 0, at = 0; index < count; index++) {
      const value = narrow[index];
      words[at++] = value;
      for (let high = 1; high < stride; high++) words[at++] = value >> 31;
    }
  }
  return new Uint8Array(words.buffer);
}

/** A value has up to four words. The loop does not stop early, as the first value usually shows if narrowing is hopeless. */
function neededWidth(words: Int32Array, stride: number): NarrowWidth | undefined {
  if (stride > 1 && words[1] !== words[0] >> 31) return undefined;
  let magnitudes = 0;
  let strays = 0;
  const last = stride - 1;
  const [second, third] = [Math.min(1, last), Math.min(2, last)];
  for (let at = 0; at < words.length; at += stride) {
    const sign = words[at] >> 31;
    magnitudes |= words[at] ^ sign;
    strays |= (words[at + second] ^ sign) | (words[at + third] ^ sign) | (words[at + last] ^ sign);
  }
  if (stride > 1 && strays !== 0) return undefined;
  return magnitudes < 0x80 ? 1 : magnitudes < 0x8000 ? 2 : 4;
}
