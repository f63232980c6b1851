/** A value that goes to a worker again and again. It is serialized once, and each worker deserializes it once. */
import { deserialize, serialize } from "bun:jsc";
import { Lru } from "../system/lru.ts";

export interface Serialized<T> {
  readonly serialId: number;
  readonly bytes: SharedArrayBuffer;
  /** This is never set. It only carries the type. */
  readonly contents?: T;
}

let lastId = 0;

/** Only the main thread may call this, which makes the ids unique. */
export function serialized<T>(value: T): Serialized<T> {
  return { serialId: ++lastId, bytes: serialize(value) };
}

/** The worker's side, which remembers the last few values. */
export function deserializer<T>(capacity = 16): (value: Serialized<T>) => T {
  const values = new Lru<number, T>(capacity);
  return ({ serialId, bytes }) => values.get(serialId) ?? values.set(serialId, deserialize(bytes));
}
