/** A seeded source of choices, so that a failing test fails again. */
export function seeded(seed) {
  let state = seed * 0x9e3779b9;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(next() * limit);
  return { next, below, chance: (share) => next() < share, pick: (items) => items[below(items.length)] };
}

/** The bytes after a few random insertions, cuts, repeats and overwrites. `marks` are the bytes that mean something. */
export function mutated(bytes, marks, { below, pick }) {
  let result = Buffer.from(bytes);
  for (let edits = 1 + below(3); edits > 0; edits--) {
    const at = below(result.length + 1);
    const end = at + pick([0, 1, 1, 2, below(40)]);
    const filling = pick([
      () => Buffer.alloc(0),
      () => Buffer.of(below(256)),
      () => Buffer.of(pick(marks)),
      () => Buffer.alloc(pick([2, 15, 16, 17, 70]), pick(marks)),
      () => result.subarray(below(at + 1), end),
    ])();
    result = Buffer.concat([result.subarray(0, at), filling, result.subarray(below(12) === 0 ? result.length : end)]);
  }
  return result;
}
