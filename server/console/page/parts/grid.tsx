/** The rows of a query. */
import { useEffect, useRef } from "preact/hooks";
import { isNumeric } from "../../../results/live-rows.ts";
import type { Cell, Column, Rows } from "../data/api.ts";
import { cellText } from "./format.ts";

/** A longer cell is cut, as a few huge ones would stall the page. */
const LONGEST_CELL = 2000;
const FLASH_MS = 700;

export interface Order {
  readonly column: string;
  readonly isDescending: boolean;
}

interface GridProps {
  readonly result: Rows;
  /** Lights up each cell that changes. */
  readonly isLive?: boolean;
  readonly order?: Order;
  readonly onOrder?: (order: Order) => void;
}

export function Grid({ result: { columns, rows }, isLive = false, order, onOrder }: GridProps) {
  const classes = columns.map(({ type }) => (isNumeric(type) ? "number" : ""));
  const directionOf = ({ name }: Column) =>
    order?.column === name ? (order.isDescending ? "descending" : "ascending") : undefined;
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <section class="scrolled" aria-label="Rows" tabIndex={0}>
      <table class="grid">
        <thead>
          <tr>
            {columns.map((column, index) => (
              <th class={classes[index]} aria-sort={directionOf(column)}>
                {onOrder && isOrderable(column) ? (
                  <button
                    type="button"
                    onClick={() => onOrder({ column: column.name, isDescending: directionOf(column) === "ascending" })}
                  >
                    {column.name}
                  </button>
                ) : (
                  column.name
                )}
                <small title={column.type}>{column.type.replace(/ NOT NULL$/, "")}</small>
              </th>
            ))}
            <td class="filler" />
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr>
              {row.map((cell, index) => (
                <GridCell cell={cell} kind={classes[index]} isLive={isLive} />
              ))}
              <td class="filler" />
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

export function isOrderable({ type }: Column): boolean {
  return !/^(ARRAY|MAP|MULTISET|ROW|STRUCTURED|VARIANT)\b/.test(type);
}

function GridCell({ cell, kind, isLive }: { readonly cell: Cell; readonly kind: string; readonly isLive: boolean }) {
  const whole = cell === null ? "NULL" : cellText(cell);
  const text = whole.length > LONGEST_CELL ? `${whole.slice(0, LONGEST_CELL)}…` : whole;
  const element = useRef<HTMLTableCellElement>(null);
  const shown = useRef(text);
  useEffect(() => {
    if (isLive && shown.current !== text) element.current?.animate([{ background: "var(--flash)" }, {}], FLASH_MS);
    shown.current = text;
  }, [text, isLive]);
  return (
    <td ref={element} class={cell === null ? `${kind} null` : kind} title={text}>
      {text.replace(/\r?\n/g, "↵")}
    </td>
  );
}
