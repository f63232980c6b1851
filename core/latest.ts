/** How many of a table's skipped, nulled and late records are kept. */
export const KEPT_RECORDS = 10_000;

/** The last `KEPT_RECORDS` of however many are added, at a constant cost for each. */
export class Latest<Item> {
  #items: Item[] = [];

  add(item: Item): void {
    if (this.#items.push(item) >= 2 * KEPT_RECORDS) this.#items = this.items;
  }

  get items(): Item[] {
    return this.#items.slice(-KEPT_RECORDS);
  }
}
