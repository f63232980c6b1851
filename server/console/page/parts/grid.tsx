/** The rows of a query. A click or Enter shows a cell in full, and the arrow keys move between cells. */
import { useEffect, useMemo, useRef, useState } from "preact/hooks";
import { isNumeric } from "../../../results/live-rows.ts";
import type { Cell, Column, Rows } from "../data/api.ts";
import { putOnClipboard, tabbedCells, tabbedText } from "./copy.tsx";
import { shownText, spreadText } from "./format.ts";
import { type Value, WholeValue } from "./whole-value.tsx";

/** A longer cell is cut, as a few huge ones would stall the page. */
const LONGEST_CELL = 2000;
const FLASH_MS = 700;
/** Rows down, and columns to the right. */
const MOVES: Readonly<Record<string, readonly [number, number] | undefined>> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
};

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

export function Grid(props: GridProps) {
  const { result, isLive, order } = props;
  const { columns, rows } = result;
  const frame = useRef<HTMLElement>(null);
  const [opened, setOpened] = useState<Value | undefined>(undefined);
  const table = useMemo(() => <GridTable {...props} />, [columns, rows, isLive, order]);
  const open = (target: EventTarget | null): void => {
    const [row, column] = placeOf(target) ?? [];
    if (row === undefined || column === undefined) return;
    setOpened({ title: columns[column].name, note: columns[column].type, text: spreadText(rows[row][column]) });
  };
  const onKey = (event: KeyboardEvent): void => {
    if (event.key === "Enter") open(event.target);
    const [place, move] = [placeOf(event.target), MOVES[event.key]];
    if (!move || event.altKey || event.shiftKey) return;
    const [row, column] = place ? [place[0] + move[0], Math.min(place[1] + move[1], columns.length - 1)] : [0, 0];
    frame.current?.querySelector("tbody")?.rows[row]?.cells[column]?.focus();
    event.preventDefault();
  };
  return (
    <>
      <section
        ref={frame}
        class="scrolled"
        aria-label="Rows"
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
        tabIndex={0}
        onClick={({ target }) => open(target)}
        onKeyDown={onKey}
        onCopy={(event) => copySelected(event, event.currentTarget, result)}
      >
        {table}
      </section>
      {opened && <WholeValue value={opened} />}
    </>
  );
}

/** Undefined outside the cells of the rows. */
function placeOf(target: EventTarget | null): [row: number, column: number] | undefined {
  const cell = (target as Element).closest<HTMLTableCellElement>("tbody td:not(.filler)");
  return cell ? [(cell.parentElement as HTMLTableRowElement).sectionRowIndex, cell.cellIndex] : undefined;
}

/** A selection of several cells is copied from their values, which the page shows shortened and with marks. */
function copySelected(event: ClipboardEvent, frame: HTMLElement, result: Rows): void {
  const selection = getSelection();
  const range = selection?.rangeCount ? selection.getRangeAt(0) : undefined;
  // A triple click selects up to the start of the next cell, but none of its text.
  const isSelected = (cell: Element) => range?.intersectsNode(cell.firstChild ?? cell);
  const all = tabbedCells(result);
  const lines = [...frame.querySelectorAll("tr")]
    .map(({ cells }, line) => all[line].filter((_, column) => isSelected(cells[column])))
    .filter((cells) => cells.length > 0);
  if (lines.flat().length > 1) putOnClipboard(event, tabbedText(lines));
}

function GridTable({ result: { columns, rows }, isLive = false, order, onOrder }: GridProps) {
  const classes = columns.map(({ type }) => (isNumeric(type) ? "number" : ""));
  const directionOf = ({ name }: Column) =>
    order?.column === name ? (order.isDescending ? "descending" : "ascending") : undefined;
  return (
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
  );
}

export function isOrderable({ type }: Column): boolean {
  return !/^(ARRAY|MAP|MULTISET|ROW|STRUCTURED|VARIANT)\b/.test(type);
}

function GridCell({ cell, kind, isLive }: { readonly cell: Cell; readonly kind: string; readonly isLive: boolean }) {
  const whole = shownText(cell);
  const text = whole.length > LONGEST_CELL ? `${whole.slice(0, LONGEST_CELL)}…` : whole;
  const element = useRef<HTMLTableCellElement>(null);
  const shown = useRef(text);
  useEffect(() => {
    if (isLive && shown.current !== text) element.current?.animate([{ background: "var(--flash)" }, {}], FLASH_MS);
    shown.current = text;
  }, [text, isLive]);
  return (
    <td ref={element} class={cell === null ? `${kind} null` : kind} title={text} tabIndex={-1}>
      {text.replace(/\r?\n/g, "↵")}
    </td>
  );
}
