import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import type { Table } from "../data/catalog.ts";
import { openInEditor } from "../editor/draft.ts";
import { Icon } from "../parts/icon.tsx";
import { Notice } from "../parts/messages.tsx";
import { useAlter } from "./alter.tsx";

const REBUILD_QUESTION =
  "Refreshing a continuous table builds it again from all its input. It goes on serving meanwhile. Refresh it?";
const SKIP_QUESTION =
  "Pass over the record or the rows that it failed on? They are kept under Skipped records. " +
  "A record that cannot be read is passed over for every reader of its source.";
const SKIP = "RESUME WITH ('scan.skip-failed' = 'true')";

/** A failed table that is resumed may fail again between two looks at it, so that only its count of errors tells. */
interface Retry {
  readonly time: string;
  readonly errorCount: number;
}

/** The buttons that act on a table, and what came of the last one. */
export function useActions(table: Table, onChange: () => void): Record<"buttons" | "outcome", ComponentChildren> {
  const { id, health } = table;
  const { isBusy, outcome, alter } = useAlter(id, onChange);
  const [retry, setRetry] = useState<Retry | undefined>(undefined);
  const hasFailed = health?.status === "FAILED";
  const act = async (action: "SUSPEND" | "RESUME" | "REFRESH" | typeof SKIP): Promise<void> => {
    const question = health?.refresh_mode === "CONTINUOUS" ? REBUILD_QUESTION : undefined;
    const refresh = { question, note: "A refresh has started. Refreshes shows how it ends." };
    const alterations = { SUSPEND: {}, RESUME: {}, REFRESH: refresh, [SKIP]: { question: SKIP_QUESTION } };
    if (!(await alter(action, alterations[action]))) return;
    const time = new Date().toLocaleTimeString("sv");
    setRetry(action.startsWith("RESUME") && hasFailed ? { time, errorCount: health.error_count } : undefined);
  };
  const isStopped = health?.status === "SUSPENDED" || hasFailed;
  const query = `SELECT * FROM ${id} LIMIT 100;`;
  // A button that is `disabled` would lose the keyboard's focus.
  const buttons = (
    <div class="buttons">
      <button type="button" onClick={() => openInEditor(query)}>
        <Icon name="editor" /> Query
      </button>
      {health && (
        <>
          <button type="button" aria-disabled={isBusy} onClick={() => act("REFRESH")}>
            <Icon name="refresh" /> Refresh
          </button>
          {health.can_skip && (
            <button type="button" aria-disabled={isBusy} onClick={() => act(SKIP)}>
              <Icon name="skip" /> Skip
            </button>
          )}
          <button
            type="button"
            class={isStopped ? "primary" : ""}
            aria-disabled={isBusy}
            onClick={() => act(isStopped ? "RESUME" : "SUSPEND")}
          >
            <Icon name={isStopped ? "play" : "pause"} /> {isStopped ? "Resume" : "Suspend"}
          </button>
        </>
      )}
    </div>
  );
  const relapse = retry && hasFailed && health.error_count > retry.errorCount && (
    <Notice tone="warning">
      It was resumed at {retry.time}, and has failed again. Put right what the error names.
    </Notice>
  );
  return { buttons, outcome: relapse || outcome };
}
