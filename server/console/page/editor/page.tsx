import { useEffect, useRef, useState } from "preact/hooks";
import { ApiError, messageOf } from "../data/api.ts";
import { Icon } from "../parts/icon.tsx";
import { draftOf, requests } from "./draft.ts";
import { Results, type Run } from "./results.tsx";
import { EditorSession, tokensIn } from "./session.ts";
import { SqlEditor } from "./sql-editor.ts";

const RUN_KEYS = navigator.userAgent.includes("Mac") ? "⌘ Enter" : "Ctrl Enter";

/** So much of a result must be in view, or the page is scrolled to it. */
const SHOWN_RESULT_PX = 160;

interface EditorPageProps {
  readonly isShown: boolean;
  readonly user: string | null;
  /** Whether a script is under way that may change something. */
  readonly onBusy: (isBusy: boolean) => void;
  /** After a script, with the tokens that it made. */
  readonly onRun: (newTokens: readonly string[]) => void;
}

/** It stays while other pages are shown, and so do its session, its results and a script that is running. */
export function EditorPage({ isShown, user, onBusy, onRun }: EditorPageProps) {
  const frame = useRef<HTMLDivElement>(null);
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
    const setBusy = (value: boolean): void => {
      isBusy.current = value;
      onBusy(value);
    };
    setBusy(true);
    running.current?.abort();
    const stop = new AbortController();
    running.current = stop;
    let results: Run["results"] = [];
    const update = (change: Partial<Run>): void => {
      if (running.current !== stop) return;
      results = change.results ?? results;
      setBusy(change.results !== undefined && !results.at(-1)?.changelog);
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
    onRun(tokensIn(results));
  };

  useEffect(() => {
    const made = new SqlEditor(host.current as HTMLElement, draftOf(user), session, start);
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
  useEffect(() => {
    if (run) reveal(frame.current?.querySelector(run.error ? ".results [role=alert]" : ".results > :last-child"));
  }, [run?.results.length, run?.state === "done", run?.error]);

  return (
    <div ref={frame} class="editor-page" hidden={!isShown}>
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

/** Scrolls only if it must, so that the SQL stays in view beside its answer. */
function reveal(element: Element | null | undefined): void {
  if (!element) return;
  const { top, height } = element.getBoundingClientRect();
  if (top < 0 || top + Math.min(height, SHOWN_RESULT_PX) > innerHeight) element.scrollIntoView({ block: "nearest" });
}
