/** A path in FROM is in no catalog, but has an id among a query's dependencies and sources. */

const PREFIX = "files:";

export function idOfPath(path: string): string {
  return PREFIX + path;
}

/** Undefined if the id is that of an object. */
export function pathOfId(id: string): string | undefined {
  return id.startsWith(PREFIX) ? id.slice(PREFIX.length) : undefined;
}
