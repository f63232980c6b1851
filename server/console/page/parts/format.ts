/** Figures and cells as people read them. */
import type { Cell } from "../data/api.ts";

export const NONE = "–";

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const DURATION_UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
  ["ms", 1],
] as const;
const BYTE_UNITS = [
  ["GB", 2 ** 30],
  ["MB", 2 ** 20],
  ["KB", 2 ** 10],
  ["B", 1],
] as const;

export function count(value: number | null): string {
  return value === null ? NONE : value.toLocaleString("en");
}

export function compact(value: number): string {
  return COMPACT.format(value);
}

export function duration(ms: number | null): string {
  return inUnits(ms === null ? null : Math.round(ms), DURATION_UNITS);
}

export function bytes(value: number | null): string {
  return inUnits(value, BYTE_UNITS);
}

function inUnits(value: number | null, units: readonly (readonly [string, number])[]): string {
  if (value === null) return NONE;
  const [unit, size] = units.find(([, size]) => value >= size) ?? units[units.length - 1];
  return `${Number((value / size).toFixed(value < 10 * size ? 1 : 0))} ${unit}`;
}

export function instantMs(utcText: string): number {
  return Date.parse(`${utcText.replace(" ", "T")}Z`);
}

/** In the browser's time zone. */
export function localTime(utcText: string): string {
  return new Date(instantMs(utcText)).toLocaleString("sv");
}

export function capitalized(word: string): string {
  return word[0] + word.slice(1).toLowerCase();
}

export function cellText(cell: Cell): string {
  return typeof cell === "string" ? cell : json(cell);
}

export function shownText(cell: Cell): string {
  return cell === null ? "NULL" : cellText(cell);
}

/** A nested value has a line for each of its parts. */
export function spreadText(cell: Cell): string {
  return typeof cell === "object" && cell !== null ? json(cell, "\n") : shownText(cell);
}

/** With a `margin`, that starts each line. */
function json(cell: Cell, margin = ""): string {
  if (typeof cell === "string") return JSON.stringify(cell);
  if (typeof cell !== "object" || cell === null) return String(cell);
  if (JSON.isRawJSON(cell)) return cell.rawJSON;
  const inner = margin && `${margin}  `;
  const parts = Array.isArray(cell)
    ? cell.map((item) => json(item, inner))
    : Object.entries(cell).map(([key, value]) => `${json(key)}: ${json(value, inner)}`);
  const list = parts.length > 0 ? `${inner}${parts.join(`,${inner || " "}`)}${margin}` : "";
  return Array.isArray(cell) ? `[${list}]` : `{${list}}`;
}
