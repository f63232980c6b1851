/**
 * Finds the declared columns among the names that a record or a file gives. A column takes its own name. Failing that,
 * it takes the same name in another letter case, unless another column or another name competes for it.
 */
import { lowerCase } from "../../kernel/fields.ts";
import { type Field, quoteName } from "../../types/sql-type.ts";

/** How many names a message lists. */
const LISTED_NAMES = 12;

export class ColumnNames {
  readonly #exact: ReadonlySet<string>;
  readonly #byLowerCase: ReadonlyMap<string, readonly string[]>;

  constructor(readonly declared: readonly Pick<Field, "name">[]) {
    this.#exact = new Set(declared.map(({ name }) => name));
    this.#byLowerCase = Map.groupBy(this.#exact, lowerCase);
  }

  /** The name that each column takes, by the column's own. */
  match(found: Iterable<string>): Map<string, string> {
    const matches = new Map<string, string>();
    const others: string[] = [];
    for (const name of found) {
      if (this.#exact.has(name)) matches.set(name, name);
      else others.push(name);
    }
    if (matches.size === this.#exact.size) return matches;
    for (const [lower, names] of Map.groupBy(others, lowerCase)) {
      const columns = this.#byLowerCase.get(lower);
      if (columns?.length === 1 && names.length === 1) matches.getOrInsert(columns[0], names[0]);
    }
    return matches;
  }

  /** For input that has names, none of which is a column's. It would be read as nothing but NULLs. */
  mismatch(found: Iterable<string>): string {
    return `no name matches a column. The names are ${listed([...found])}, and the columns are ${listed([...this.#exact])}.`;
  }
}

/** The columns of several files, by the name that a table would give them. They are matched as its reader will match them. */
export function byColumnName<Column extends Pick<Field, "name">>(
  files: readonly (readonly Column[])[],
): Map<string, Column[]> {
  const groups = new Map<string, Column[]>();
  for (const columns of files) {
    const known = new ColumnNames(Array.from(groups.keys(), (name) => ({ name })));
    const columnOf = new Map(Array.from(known.match(columns.map(({ name }) => name)), ([own, found]) => [found, own]));
    for (const column of columns) groups.getOrInsert(columnOf.get(column.name) ?? column.name, []).push(column);
  }
  return groups;
}

/** The names that no column has taken. */
export function unmatched(found: Iterable<string>, matches: ReadonlyMap<string, string>): string[] {
  const taken = new Set(matches.values());
  return [...found].filter((name) => !taken.has(name));
}

/** The format's option that lets whole columns pass under `strict`. Their values and their members stay strict. */
export const IGNORES_COLUMNS = "ignore-unknown-columns";

/** For a value that has no column, under the format's option `strict`, whose full name is `option`. */
export function lacksColumn(name: string, option: string): string {
  return `the table has no column for ${quoteName(name)}. Add it with ALTER TABLE, or to the columns of a path in FROM, or set '${option}' to 'false' to pass over it.`;
}

function listed(names: readonly string[]): string {
  const rest = names.length > LISTED_NAMES ? ` and ${names.length - LISTED_NAMES} more` : "";
  return names.slice(0, LISTED_NAMES).map(quoteName).join(", ") + rest;
}
