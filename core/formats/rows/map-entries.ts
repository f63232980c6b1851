import type { Row } from "../../types/value.ts";

/** A map's entries with each key once, in its first place and with its last value. */
export function withLastValues(entries: readonly Row[]): Row[] {
  const textOf = ([key]: Row): string =>
    JSON.stringify(key, (_, part) => (typeof part === "bigint" ? `${part}` : part));
  return [...new Map(entries.map((entry) => [textOf(entry), entry])).values()];
}
