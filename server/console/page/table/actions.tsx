import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import type { Table } from "../data/catalog.ts";
import { openInEditor } from "../editor/draft.ts";
import { Icon } from "../parts/icon.tsx";
import { Notice } from "../parts/messages.tsx";
import { useAlter } from "./alter.tsx";

const REBUILD_QUESTION =
  "Refreshing a continuous table builds it again from all its input. It goes on serving meanwhile. Refresh it?";

/** A failed table that is resumed may fail again between two looks at it, so that only its count of errors tells. */
interface Retry {
  readonly time: string;
  readonly errorCount: number;
}

/** The buttons that act on a table, and what came of the last one. */
export function useActions(table: Table, onChange: () => void): Record<"buttons" | "outcome", ComponentChildren> {
  const { id, health } = table;
  const { isBusy, outcome, alter } = useAlter(id);
  const [retry, setRetry] = useState<Retry | undefined>(undefined);
  const hasFailed = health?.status === "FAILED";
  const act = async (action: "SUSPEND" | "RESUME" | "REFRESH"): Promise<void> => {
    const question = health?.refresh_mode === "CONTINUOUS" ? REBUILD_QUESTION : undefined;
    const refresh = { question, note: "A refresh has started. Refreshes shows how it ends." };
    if (!(await alter(action, action === "REFRESH" ? refresh : {}))) return;
    const time = new Date().toLocaleTimeString("sv");
    setRetry(action === "RESUME" && hasFailed ? { time, errorCount: health.error_count } : undefined);
    onChange();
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
