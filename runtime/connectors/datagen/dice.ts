const WORD = 2 ** 32;
const GOLDEN_RATIO = 0x9e3779b9;

/** A bijection of 32 bits that spreads each over all (MurmurHash3's last step). */
function mix(word: number): number {
  let mixed = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return mixed ^ (mixed >>> 16);
}

/** Random numbers that depend only on a name and a row's number, so every reader of a table sees the same rows. */
export class Dice {
  private readonly seed: number;
  private rowKey = 0;
  private throws = 0;

  constructor(
    name: string,
    private readonly firstRow: number,
  ) {
    this.seed = Bun.hash.xxHash32(name) | 0;
  }

  /** Starts the numbers of a row, counted from the first. */
  at(row: number): this {
    const number = this.firstRow + row;
    this.rowKey = mix(mix(number ^ this.seed) + number / WORD);
    this.throws = this.seed;
    return this;
  }

  word(): number {
    this.throws = (this.throws + GOLDEN_RATIO) | 0;
    return mix(this.rowKey ^ mix(this.throws)) >>> 0;
  }

  /** Uniform in [0, 1), to 53 bits. */
  share(): number {
    return (this.word() + (this.word() >>> 11) / 2 ** 21) / WORD;
  }
}
