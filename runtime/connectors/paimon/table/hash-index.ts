/**
 * The dynamic buckets of one partition. A key stays in the bucket whose index file lists its hash, and a new one goes to
 * the first that has room. Such a file is nothing but the hashes, big-endian.
 */
import type { IndexEntry } from "../metadata/manifests.ts";

const HASH_BYTES = 4;
const FREE = 0;

export class HashIndex {
  /** The buckets that have gained keys since `entries` were written. */
  readonly changed = new Set<number>();
  readonly #counts: number[] = [];
  /** An open table of hashes. A slot holds its bucket's number plus one. */
  #hashes = new Int32Array(1024);
  #slots = new Uint16Array(1024);
  #size = 0;
  #filling = 0;

  constructor(
    /** The index files that it stands for. */
    public entries: readonly IndexEntry[],
    private readonly bucketRows: number,
    private readonly mostBuckets: number,
  ) {}

  get bucketCount(): number {
    return this.#counts.length;
  }

  load(bucket: number, file: Uint8Array): void {
    const view = new DataView(file.buffer, file.byteOffset, file.length);
    for (let at = 0; at < file.length; at += HASH_BYTES) this.#add(view.getInt32(at), bucket);
  }

  assign(hash: number): number {
    const known = this.#slots[this.#placeOf(hash)];
    if (known !== FREE) return known - 1;
    while (this.#counts[this.#filling] >= this.bucketRows) this.#filling++;
    const bucket = this.#filling < this.mostBuckets ? this.#filling : Math.abs(hash % this.mostBuckets);
    this.#add(hash, bucket);
    this.changed.add(bucket);
    return bucket;
  }

  fileOf(bucket: number): { bytes: Uint8Array; rows: number } {
    const bytes = Buffer.alloc(this.#counts[bucket] * HASH_BYTES);
    let at = 0;
    for (let place = 0; place < this.#slots.length; place++) {
      if (this.#slots[place] === bucket + 1) at = bytes.writeInt32BE(this.#hashes[place], at);
    }
    return { bytes, rows: this.#counts[bucket] };
  }

  /** The hashes come mixed, but a file lists them in the order of some table, which would make long runs in this one. */
  #placeOf(hash: number): number {
    const mask = this.#slots.length - 1;
    let place = (Math.imul(hash, 0x9e3779b1 + 2 * mask) >>> Math.clz32(mask)) & mask;
    while (this.#slots[place] !== FREE && this.#hashes[place] !== hash) place = (place + 1) & mask;
    return place;
  }

  #add(hash: number, bucket: number): void {
    if (2 * this.#size >= this.#slots.length) this.#grow();
    const place = this.#placeOf(hash);
    if (this.#slots[place] !== FREE) return;
    this.#hashes[place] = hash;
    this.#slots[place] = bucket + 1;
    this.#counts[bucket] = (this.#counts[bucket] ?? 0) + 1;
    this.#size++;
  }

  #grow(): void {
    const [hashes, slots] = [this.#hashes, this.#slots];
    this.#hashes = new Int32Array(2 * slots.length);
    this.#slots = new Uint16Array(2 * slots.length);
    for (let old = 0; old < slots.length; old++) {
      if (slots[old] === FREE) continue;
      const place = this.#placeOf(hashes[old]);
      this.#hashes[place] = hashes[old];
      this.#slots[place] = slots[old];
    }
  }
}
