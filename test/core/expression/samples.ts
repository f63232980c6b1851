// Seeded columns that mix everyday values with the edges of each type.
import { daysFromCivil, truncateNanos } from "../../../core/types/calendar.ts";
import { INTEGER_BITS } from "../../../core/types/text.ts";
import { MS_PER_DAY } from "../../../core/units.ts";

export function seeded(seed) {
  let state = seed;
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  const pick = (items) => items[below(items.length)];
  const digits = (count) => BigInt(`0${Array.from({ length: count }, () => below(10)).join("")}`);
  return { below, pick, digits };
}

const FLOATS = [0, -0, 0.5, -1.5, 2 ** 31, -(2 ** 63), 1e19, 1e300, 5e-324, Infinity, -Infinity, Number.NaN];
const PLAIN_PIECES = ["a", "b", "ab", "Z", "z", "A", "@", "[", " ", "/", "%", "_", "\n", "sixteen or more bytes"];
const EDGE_DAYS = [
  "0001-01-01",
  "1900-02-28",
  "1969-12-31",
  "1970-01-01",
  "2000-02-29",
  "2024-01-31",
  "2024-03-31",
  "2024-10-27",
  "9999-12-31",
];

/** `wildness` 0 gives values that every primitive takes, 1 any size, and 2 the extremes too. */
export function sampleValue(random, type, wildness) {
  const { below, pick, digits } = random;
  const isEdge = wildness === 2 && below(3) === 0;
  const sign = pick([1n, -1n]);
  const days = () => {
    if (isEdge) return daysFromCivil(...pick(EDGE_DAYS).split("-").map(Number));
    return wildness === 0 ? pick([19_723, 19_700 + below(40)]) : below(60_000) - 20_000;
  };
  switch (type.kind) {
    case "BOOLEAN":
      return below(2) === 0;
    case "TINYINT":
    case "SMALLINT":
    case "INT":
    case "BIGINT": {
      const bits = INTEGER_BITS[type.kind];
      const limit = 2n ** BigInt(bits - 1);
      const usual = wildness === 0 ? sign * BigInt(1 + below(6)) : sign * digits(1 + below(19)) || 1n;
      const value = BigInt.asIntN(bits, isEdge ? pick([0n, -1n, limit, limit - 1n]) : usual);
      return type.kind === "BIGINT" ? value : Number(value);
    }
    case "FLOAT":
    case "DOUBLE": {
      const value = isEdge ? pick(FLOATS) : Number(sign * digits(1 + 6 * wildness)) / 10 ** below(4);
      return type.kind === "FLOAT" ? Math.fround(value) : value;
    }
    case "DECIMAL": {
      const largest = 10n ** BigInt(type.precision) - 1n;
      if (isEdge) return sign * pick([0n, largest, 5n * 10n ** BigInt(below(type.precision)), 2n ** 64n % largest]);
      return sign * (digits(1 + below(Math.min(type.precision, [4, 22, 38][wildness]))) || 1n);
    }
    case "VARCHAR": {
      const pieces = wildness === 2 ? [...PLAIN_PIECES, "é", "日本", "😀", "ｚ", "\0"] : PLAIN_PIECES;
      return Array.from({ length: below(3 + 4 * wildness) }, () => pick(pieces)).join("");
    }
    case "VARBINARY":
      return Uint8Array.from({ length: below(4) }, () => pick([0, 1, 128, 255]));
    case "DATE":
      return days();
    case "TIME":
      return 1000 * below(86_400);
    case "TIMESTAMP":
    case "TIMESTAMP_LTZ": {
      const ms =
        days() * MS_PER_DAY +
        (isEdge ? pick([0, 5_400_000, 9_000_000, MS_PER_DAY - 1]) : below(pick([2000, MS_PER_DAY])));
      return truncateNanos(BigInt(ms) * 1_000_000n + digits(6), type.precision);
    }
    case "INTERVAL_YEAR_MONTH":
      return below(100) - 50;
    case "INTERVAL_DAY_TIME":
      return below(10 * MS_PER_DAY) - 5 * MS_PER_DAY;
    case "ARRAY":
      return Array.from({ length: below(3) }, () => sampleValue(random, type.element, wildness));
    default:
      return type.fields.map((field) => (below(4) === 0 ? null : sampleValue(random, field.type, wildness)));
  }
}
