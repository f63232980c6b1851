/** SQL written for Flink and for DuckDB at once. `duck` is null where DuckDB has no text that means the same. */

export const either = (flink, duck) => ({ flink: textOf(flink, "flink"), duck: textOf(duck, "duck") });

export const flinkOnly = (text) => either(text, null);

/** A template whose parts are plain text, two-dialect text, or lists of those to be parted by commas. */
export function sql(strings, ...parts) {
  return joined(
    strings.flatMap((string, index) => (index < parts.length ? [string, parts[index]] : [string])),
    "",
  );
}

export function joined(parts, separator) {
  const inDialect = (dialect) => {
    const texts = parts.map((part) => textOf(part, dialect));
    return texts.includes(null) ? null : texts.join(separator);
  };
  return { flink: inDialect("flink"), duck: inDialect("duck") };
}

function textOf(part, dialect) {
  if (part === null) return null;
  if (Array.isArray(part)) return joined(part, ", ")[dialect];
  return typeof part === "object" ? part[dialect] : String(part);
}
