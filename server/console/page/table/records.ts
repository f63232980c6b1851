import { readRecords } from "../data/api.ts";
import type { Table } from "../data/catalog.ts";
import { OF_TABLE } from "../data/names.ts";
import { type Polled, usePolled } from "../data/polling.ts";

/** The table's rows in a view of `information_schema`, kept current. */
export function useRecords<Item extends object>(table: Table, view: string, order?: string): Polled<Item[]> {
  const sql = `SELECT *, CURRENT_TIMESTAMP AS read_at FROM information_schema.${view}
    WHERE ${OF_TABLE} ${order ? `ORDER BY ${order}` : ""}`;
  const load = async (signal: AbortSignal) => (await readRecords<[Item[]]>({ sql, params: table.name }, signal))[0];
  return usePolled(load, [table.id, sql]);
}
