/**
 * One SQL value in TypeScript, for literals, results and the functions that the kernel lacks.
 *
 * | Type                                    | Value                                      |
 * |-----------------------------------------|--------------------------------------------|
 * | BOOLEAN                                 | boolean                                    |
 * | TINYINT, SMALLINT, INT, FLOAT, DOUBLE   | number                                     |
 * | BIGINT; DECIMAL                         | bigint; bigint, unscaled                   |
 * | CHAR, VARCHAR; BINARY, VARBINARY        | string; Uint8Array                         |
 * | DATE; TIME                              | days since 1970; milliseconds of the day   |
 * | TIMESTAMP, TIMESTAMP_LTZ                | bigint nanoseconds since 1970              |
 * | INTERVAL of years and months; of days   | number of months; number of milliseconds   |
 * | VARIANT                                 | string, its JSON as in `variant.ts`        |
 * | ARRAY, ROW                              | array of elements or fields                |
 * | MAP; MULTISET                           | array of [key, value]; of [element, count] |
 */
export type Value = null | boolean | number | bigint | string | Uint8Array | readonly Value[];

export type Row = readonly Value[];

/** Orders two values of one type as SQL does, with NULL first, NaN last and strings by code point. */
export function compareValues(a: Value, b: Value): number {
  if (a === b) return 0;
  if (a === null || b === null) return a === null ? -1 : 1;
  if (typeof a === "string") return compareStrings(a, b as string);
  if (typeof a === "object") return compareSequences(a, b as ArrayLike<Value>);
  if (Number.isNaN(a) || Number.isNaN(b)) return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  return a < (b as typeof a) ? -1 : 1;
}

function compareSequences(a: ArrayLike<Value>, b: ArrayLike<Value>): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    const order = compareValues(a[i], b[i]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

/** JavaScript's own order is by UTF-16 unit, which disagrees with the kernel's UTF-8 order above U+FFFF. */
function compareStrings(a: string, b: string): number {
  for (let i = 0; i < a.length && i < b.length; i++) {
    if (a.charCodeAt(i) !== b.charCodeAt(i)) return (a.codePointAt(i) ?? 0) - (b.codePointAt(i) ?? 0);
  }
  return a.length - b.length;
}

/** Something that a `Set` or `Map` holds equal exactly when the values are. */
export function identityOf(value: Value): unknown {
  if (typeof value !== "object" || value === null) return value;
  return JSON.stringify(Array.from(value, (part) => (part === null ? null : String(identityOf(part)))));
}
