const UNITS = ["b bytes", "k kb kibibytes", "m mb mebibytes", "g gb gibibytes", "t tb tebibytes"];

/** A positive number of bytes, from Flink's units, which are powers of 1024. */
export function parseByteSize(text: string): number | undefined {
  const [, count, unit] = /^(\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
  const power = UNITS.findIndex((names) => names.split(" ").includes(unit || "b"));
  return Number(count) > 0 && power >= 0 ? Number(count) * 1024 ** power : undefined;
}

/** In the largest unit that divides it. */
export function printByteSize(bytes: number): string {
  const power = UNITS.findLastIndex((_, index) => bytes % 1024 ** index === 0);
  return `${bytes / 1024 ** power} ${["bytes", "KB", "MB", "GB", "TB"][power]}`;
}
