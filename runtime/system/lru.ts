/** A map that keeps only the entries which were used last. */
export class Lru<Key, Value> {
  /** The least recently used comes first. */
  readonly #entries = new Map<Key, Value>();
  #size = 0;

  /** The newest entry is kept even if it is larger than the capacity. */
  constructor(
    private readonly capacity: number,
    private readonly sizeOf: (value: Value) => number = () => 1,
  ) {}

  get(key: Key): Value | undefined {
    const value = this.#entries.get(key);
    return value === undefined ? undefined : this.set(key, value);
  }

  set(key: Key, value: Value): Value {
    this.#delete(key);
    this.#entries.set(key, value);
    this.#size += this.sizeOf(value);
    while (this.#size > this.capacity && this.#entries.size > 1) this.#delete(this.#entries.keys().next().value as Key);
    return value;
  }

  #delete(key: Key): void {
    const value = this.#entries.get(key) as Value;
    if (this.#entries.delete(key)) this.#size -= this.sizeOf(value);
  }
}
