/** The rows of one result, as a table or a chart, with the ways to take them away. */
import { useMemo, useState } from "preact/hooks";
import { CopyButton, tabbedCells, tabbedText } from "../parts/copy.tsx";
import { Grid } from "../parts/grid.tsx";
import { Chart } from "./chart.tsx";
import { useDownload } from "./download.tsx";
import { type Choice, likelyChoice, numericColumns } from "./series.ts";
import type { ScriptResult } from "./session.ts";

const VIEWS = [
  ["table", "Table"],
  ["lines", "Line chart"],
  ["bars", "Bar chart"],
] as const;
/** The kinds of statement that the server will run again. */
const ONLY_READS = /^(query|show|describe)/;

export interface Look {
  readonly view: (typeof VIEWS)[number][0];
  readonly choice: Choice;
}

interface ResultRowsProps {
  readonly result: ScriptResult;
  /** What was chosen for earlier results, so that a query which is run again, or watched, keeps its chart. */
  readonly looks: Map<string, Look>;
}

export function ResultRows({ result, looks }: ResultRowsProps) {
  const { kind, columns, changelog, isTail, repeat, charted } = result;
  const numbers = numericColumns(columns);
  const key = JSON.stringify([columns.map(({ name }) => name), numbers]);
  const [look, setLook] = useState<Look>(() => looks.get(key) ?? { view: "table", choice: likelyChoice(columns) });
  const change = (part: Partial<Look>): void => {
    looks.set(key, { ...look, ...part });
    setLook({ ...look, ...part });
  };
  const { view, choice } = look;
  const shown = useMemo(() => (view === "table" ? result : { ...result, ...charted() }), [result, view]);
  const download = useDownload(repeat);
  return (
    <>
      <div class="toolbar">
        <div class="switch">
          {numbers.length > 0 &&
            VIEWS.map(([id, title]) => (
              <button key={id} type="button" aria-pressed={id === view} onClick={() => change({ view: id })}>
                {title}
              </button>
            ))}
        </div>
        <div class="exports">
          <CopyButton title="Copy the rows that are shown" text={() => tabbedText(tabbedCells(shown))} />
          {ONLY_READS.test(kind) && download.buttons}
        </div>
      </div>
      {download.failure}
      {view === "table" ? (
        <Grid result={result} isLive={changelog !== undefined && !isTail} />
      ) : (
        <Chart result={shown} marks={view} choice={choice} onChoice={(choice) => change({ choice })} />
      )}
      <footer>{shown.caption}</footer>
    </>
  );
}
