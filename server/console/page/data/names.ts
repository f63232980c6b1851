/** A table's name in SQL, on the screen, and in the page's address. */
export type Name = readonly [catalog: string, database: string, table: string];

/** Chooses the rows of one table from a view of `information_schema`, with its name as the parameters. */
export const OF_TABLE = "table_catalog = ? AND table_schema = ? AND table_name = ?";

export function quoted(identifier: string): string {
  return `\`${identifier.replaceAll("`", "``")}\``;
}

export function sqlName(name: Name): string {
  return name.map(quoted).join(".");
}

/** Leaves out the defaults. */
export function namespaceOf([catalog, database]: Name): string {
  if (catalog !== "default_catalog") return `${catalog}.${database}`;
  return database === "default_database" ? "" : database;
}

export function shownName(name: Name): string {
  return [namespaceOf(name), name[2]].filter(Boolean).join(".");
}

export function tableHref(name: Name, tab?: string): string {
  return `#/tables/${[...name, ...(tab ? [tab] : [])].map(encodeURIComponent).join("/")}`;
}
