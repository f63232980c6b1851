/**
 * A page of a table's rows, read again while it is shown. To follow a LIMIT instead, the server would hold the
 * whole table in memory, for the rows that may move up.
 */
import { useState } from "preact/hooks";
import { captionOf, sortedRows } from "../../../results/live-rows.ts";
import { type Rows, runSql } from "../data/api.ts";
import type { Table } from "../data/catalog.ts";
import { quoted } from "../data/names.ts";
import { usePolled } from "../data/polling.ts";
import { Grid, isOrderable, type Order } from "../parts/grid.tsx";
import { Icon } from "../parts/icon.tsx";
import { Empty, Loaded } from "../parts/messages.tsx";

const PAGE_ROWS = 100;
/** Ordering reads every row, so a larger table is ordered only on request. */
const MOST_ROWS_ORDERED = 1_000_000;
const NEWEST_FIRST: Order = { column: "$rowtime", isDescending: true };

interface Page {
  readonly result: Rows;
  readonly order: Order | undefined;
}

export function TableRows({ table }: { readonly table: Table }) {
  const isStored = table.row_count !== null;
  const [isAsked, setAsked] = useState(isStored);
  if (isAsked) return <RowsPage table={table} isStored={isStored} />;
  return (
    <Empty title="mtbin does not store these rows">
      <p>
        They come from its {table.connector ? `${table.connector} connector` : "query"}, so they are read only when you
        ask.
      </p>
      <button type="button" onClick={() => setAsked(true)}>
        Read the first {PAGE_ROWS} rows
      </button>
    </Empty>
  );
}

function RowsPage({ table, isStored }: { readonly table: Table; readonly isStored: boolean }) {
  const [isPaused, setPaused] = useState(false);
  const [chosen, setChosen] = useState<Order | undefined>(undefined);
  const total = table.row_count ?? 0;
  const usual = total > PAGE_ROWS && total <= MOST_ROWS_ORDERED ? NEWEST_FIRST : undefined;
  const isLive = isStored && !isPaused;
  const load = async (signal: AbortSignal): Promise<Page> => {
    const read = async (order?: Order): Promise<Page> => {
      const [result] = await runSql({ sql: queryOf(table, order) }, signal);
      return { result, order };
    };
    return read(chosen ?? usual).catch(async (error: unknown) => {
      if (!chosen) throw error;
      // The table's definition may have changed since the column was chosen.
      const page = await read(usual);
      if (page.result.columns.some((column) => column.name === chosen.column && isOrderable(column))) throw error;
      setChosen(undefined);
      return page;
    });
  };
  const page = usePolled(load, [chosen], { repeats: isLive });
  const caption = (shown: number, order: Order | undefined): string => {
    const isCut = shown === PAGE_ROWS;
    const which = order === NEWEST_FIRST ? "newest" : "first";
    return captionOf(shown, isCut ? Math.max(total, shown) : shown, which, isStored || !isCut);
  };
  return (
    <Loaded from={page}>
      {({ result, order }) => (
        <>
          {result.rows.length > 0 ? (
            <Grid
              result={order || !isStored ? result : { ...result, rows: sortedRows(result.rows, result.columns) }}
              isLive={isLive && order !== NEWEST_FIRST}
              order={order}
              onOrder={isStored ? setChosen : undefined}
            />
          ) : (
            <Empty title="No rows">{whyEmpty(table)}</Empty>
          )}
          <footer>
            <span>{caption(result.rows.length, order)}</span>
            {isStored && (
              <button type="button" onClick={() => setPaused(isLive)}>
                <Icon name={isLive ? "pause" : "play"} /> {isLive ? "Freeze" : "Follow changes"}
              </button>
            )}
          </footer>
        </>
      )}
    </Loaded>
  );
}

function queryOf({ id }: Table, order: Order | undefined): string {
  if (!order) return `SELECT * FROM ${id} LIMIT ${PAGE_ROWS}`;
  const key = `${quoted(order.column)} ${order.isDescending ? "DESC" : "ASC"}`;
  if (order !== NEWEST_FIRST) return `SELECT * FROM ${id} ORDER BY ${key} LIMIT ${PAGE_ROWS}`;
  // The rows of one commit have one time, and only a window tells them apart by their arrival.
  const place = `ROW_NUMBER() OVER (ORDER BY ${key})`;
  return `SELECT * FROM ${id} QUALIFY ${place} <= ${PAGE_ROWS} ORDER BY ${place}`;
}

function whyEmpty({ health, replication, row_count }: Table): string {
  if (health?.status === "PENDING") return "Its first load is under way.";
  if (health?.status === "FAILED")
    return "Put right what the error names. The table goes on when its input changes, or when you resume it.";
  if (health) return "Its query has given none so far. They appear here as soon as it does.";
  if (replication) return "They appear here as soon as Postgres has some.";
  return row_count === null
    ? "There are none at present."
    : "Add some with INSERT, or POST them to /tables/{name}/rows.";
}
