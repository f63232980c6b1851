import { useEffect, useRef, useState } from "preact/hooks";
import { ApiError, messageOf } from "../data/api.ts";
import { Icon } from "../parts/icon.tsx";
import { requests } from "./draft.ts";
import { Results, type Run } from "./results.tsx";
import { EditorSession } from "./session.ts";
import { SqlEditor } from "./sql-editor.ts";

const RUN_KEYS = navigator.userAgent.includes("Mac") ? "⌘ Enter" : "Ctrl Enter";

/** It stays while other pages are shown, and so do its session, its results and a script that is running. */
export function EditorPage({ isShown, onRun }: { readonly isShown: boolean; readonly onRun: () => void }) {
  const host = useRef<HTMLDivElement>(null);
  const editor = useRef<SqlEditor>(null);
  const running = useRef<AbortController>(null);
  /** A second press must not cut a script short and run it again. A watched query only reads, and gives way. */
  const isBusy = useRef(false);
  const [session] = useState(() => new EditorSession());
  const [run, setRun] = useState<Run | undefined>(undefined);

  const start = async (follow: boolean): Promise<void> => {
    const script = editor.current?.script();
    if (!script?.sql.trim() || isBusy.current) return;
    isBusy.current = true;
    running.current?.abort();
    const stop = new AbortController();
    running.current = stop;
    const update = (change: Partial<Run>): void => {
      if (running.current !== stop) return;
      isBusy.current = change.results !== undefined && !change.results.at(-1)?.changelog;
      setRun((before) => before && { ...before, ...change });
    };
    const startedMs = performance.now();
    editor.current?.unmark();
    setRun({ results: [], state: "running" });
    try {
      await session.run(script.sql, follow, stop.signal, (results) => update({ results }));
      update({ state: "done" });
    } catch (error) {
      const line = error instanceof ApiError ? editor.current?.mark(script, error.body) : undefined;
      update(
        stop.signal.aborted ? { state: "stopped" } : { state: "failed", error: { message: messageOf(error), line } },
      );
      stop.abort();
    }
    update({ tookMs: performance.now() - startedMs });
    onRun();
  };

  useEffect(() => {
    const made = new SqlEditor(host.current as HTMLElement, session, start);
    const add = (event: Event): void => made.append((event as CustomEvent<string>).detail);
    editor.current = made;
    requests.addEventListener("add", add);
    return () => {
      requests.removeEventListener("add", add);
      running.current?.abort();
      made.destroy();
    };
  }, []);
  useEffect(() => {
    if (isShown) editor.current?.focus();
  }, [isShown]);

  return (
    <div class="editor-page" hidden={!isShown}>
      <header>
        <h1>SQL editor</h1>
        <div class="buttons">
          {run?.state === "running" && (
            <button type="button" onClick={() => running.current?.abort()}>
              <Icon name="stop" /> Stop
            </button>
          )}
          <button type="button" title={`Keep the query's result live (Shift ${RUN_KEYS})`} onClick={() => start(true)}>
            <Icon name="view" /> Watch
          </button>
          <button type="button" class="primary" onClick={() => start(false)}>
            <Icon name="play" /> Run <kbd>{RUN_KEYS}</kbd>
          </button>
        </div>
      </header>
      <div ref={host} class="card editor" />
      <Results run={run} />
    </div>
  );
}
