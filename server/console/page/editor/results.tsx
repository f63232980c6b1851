import { useState } from "preact/hooks";
import { cellText, duration } from "../parts/format.ts";
import { Empty, Notice } from "../parts/messages.tsx";
import { type Look, ResultRows } from "./result-rows.tsx";
import type { ScriptResult } from "./session.ts";
import { SqlText } from "./sql-text.tsx";

export interface Run {
  readonly state: Exclude<keyof typeof STATES, "watching">;
  readonly results: readonly ScriptResult[];
  readonly error?: { readonly message: string; readonly line: number | undefined };
  readonly tookMs?: number;
}

/** Each in words, and as the status whose colour it has. */
const STATES = {
  running: ["Running", "PENDING"],
  watching: ["Watching", "RUNNING"],
  done: ["Done", "FINISHED"],
  stopped: ["Stopped", "SUSPENDED"],
  failed: ["Failed", "FAILED"],
} as const;

export function Results({ run }: { readonly run: Run | undefined }) {
  const [looks] = useState(() => new Map<string, Look>());
  if (!run) {
    return (
      <div class="card">
        <Empty title="Results appear here">
          <p>
            <b>Run</b> takes the selection, or else all the text. <b>Watch</b> keeps a query's result live as its tables
            change.
          </p>
          <p>
            <kbd>Ctrl Space</kbd> offers tables, columns and functions, and <kbd>Tab</kbd> takes one.
          </p>
        </Empty>
      </div>
    );
  }
  const { state, results, error, tookMs } = run;
  const [word, status] = STATES[state === "running" && results.at(-1)?.changelog ? "watching" : state];
  return (
    <section class="results" aria-label="Results">
      <p role="status">
        <span class="badge" data-status={status}>
          {word}
        </span>{" "}
        {tookMs !== undefined && <span class="muted">after {duration(tookMs)}</span>}
      </p>
      {error && (
        <Notice tone="error" title={error.line ? `Line ${error.line}` : undefined}>
          {error.message}
        </Notice>
      )}
      {results.map((result) => (
        <>
          {result.warnings?.map((warning) => (
            <Notice tone="warning">{warning}</Notice>
          ))}
          <div class="card">
            <OneResult result={result} looks={looks} />
          </div>
        </>
      ))}
    </section>
  );
}

function OneResult({ result, looks }: { readonly result: ScriptResult; readonly looks: Map<string, Look> }) {
  const { kind, columns, rows } = result;
  if (columns.length === 1 && rows.length === 1 && kind !== "query") {
    const text = cellText(rows[0][0]);
    if (kind === "showCreate") return <SqlText text={text} />;
    if (kind.startsWith("explain")) return <pre>{text}</pre>;
    if (columns[0].name === "result") return <Acknowledgement kind={kind} text={text} />;
  }
  return <ResultRows result={result} looks={looks} />;
}

function Acknowledgement({ kind, text }: { readonly kind: string; readonly text: string }) {
  return (
    <p class="acknowledgement">
      <strong>{text}</strong> <span class="muted">{kind.replace(/[A-Z]/g, " $&").toLowerCase()}</span>
    </p>
  );
}
