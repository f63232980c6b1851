/** Flink begins the name of each file that it commits with `part-` and a UUID, or with `compacted-` and then that. */
export function isNamedByFlink(file: string): boolean {
  return /(?:^|\/)(?:compacted-)?part-[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}-[^/]+$/.test(file);
}
