/** Patterns of file names, as a shell has them: `*`, `?`, `[a-c]` and `{a,b}` within a name, and `**` for any folders. */

const GLOB_MARK = /[*?[{]/;

export function isGlob(text: string): boolean {
  return GLOB_MARK.test(text);
}

/** The folder before the first name that is a pattern, and the rest. A path with no such name has no `glob`. */
export function splitGlob(text: string): { readonly path: string; readonly glob?: string } {
  const names = text.split("/");
  const first = names.findIndex(isGlob);
  if (first < 0) return { path: text };
  const path = first === 0 ? "." : names.slice(0, first).join("/") || "/";
  return { path, glob: names.slice(first).join("/") };
}

/** It matches a name at a time, and so can tell which folders need no listing. */
export class Glob {
  /** Null for `**`. */
  readonly #parts: readonly (((name: string) => boolean) | null)[];

  constructor(readonly text: string) {
    const parts = text.split("/").filter((part) => part !== "" && part !== ".");
    this.#parts = parts.map((part) => {
      // Bun would take a leading `!` for a negation.
      const pattern = new Bun.Glob(part.replace(/^!/, "\\!"));
      return part === "**" ? null : (name) => name === part || pattern.match(name);
    });
  }

  matches(file: string): boolean {
    return this.#placesAfter(file).has(this.#parts.length);
  }

  /** Whether a file in this folder, or below it, could match. */
  enters(folder: string): boolean {
    const places = this.#placesAfter(folder);
    return places.size > (places.has(this.#parts.length) ? 1 : 0);
  }

  /** The parts that may come next, by their positions. */
  #placesAfter(path: string): Set<number> {
    let places = this.#withSkips(new Set([0]));
    for (const name of path.split("/")) {
      const next = new Set<number>();
      for (const place of places) {
        if (this.#parts[place] === null) next.add(place);
        else if (this.#parts[place]?.(name)) next.add(place + 1);
      }
      places = this.#withSkips(next);
    }
    return places;
  }

  /** A `**` may stand for no folder at all. */
  #withSkips(places: Set<number>): Set<number> {
    for (const place of places) if (this.#parts[place] === null) places.add(place + 1);
    return places;
  }
}
