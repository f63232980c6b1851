import { typeName } from "../../core/types/sql-type.ts";

/** A line for each of an operator's state tables, with all that decides how it lies on disk. */
export function stateLines({ state }) {
  return Object.entries(state).map(([name, { types, key, signedZeros, ttlMs }]) => {
    const notes = [key && `key [${key}]`, signedZeros && "signed zeros", ttlMs && "TTL"].filter(Boolean);
    return [`${name} (${types.map((type) => typeName(type)).join(", ")})`, ...notes].join(" ");
  });
}
