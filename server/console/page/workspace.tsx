import { useEffect, useRef, useState } from "preact/hooks";
import { isRefusal, messageOf } from "./data/api.ts";
import { useCatalog } from "./data/catalog.ts";
import { shownName, sqlName } from "./data/names.ts";
import { EditorPage } from "./editor/page.tsx";
import { Empty, Notice } from "./parts/messages.tsx";
import type { Theme } from "./parts/theme.ts";
import { PipelinePage } from "./pipeline/page.tsx";
import { useRoute } from "./route.ts";
import { useScrollMemory } from "./scroll-memory.ts";
import { Sidebar } from "./sidebar.tsx";
import { TablePage } from "./table/page.tsx";
import { FileDrop } from "./upload/drop.tsx";

interface WorkspaceProps {
  readonly theme: Theme;
  readonly onTheme: (theme: Theme) => void;
  readonly onSignOut: () => void;
  /** The server wants another token, perhaps because of the script that made these. */
  readonly onRefusal: (newTokens: readonly string[]) => void;
}

/** The sidebar and the open page, for one user. */
export function Workspace({ theme, onTheme, onSignOut, onRefusal }: WorkspaceProps) {
  const route = useRoute();
  const [reloads, setReloads] = useState(0);
  const reload = (): void => setReloads((count) => count + 1);
  const { value: catalog, error } = useCatalog(reloads);

  // A script that ends the caller's own token must run on, and the token that it makes is shown only once.
  const [isScriptBusy, setScriptBusy] = useState(false);
  const newTokens = useRef<readonly string[]>([]);
  useEffect(() => {
    if (error === undefined) newTokens.current = [];
    else if (isRefusal(error) && !isScriptBusy) onRefusal(newTokens.current);
  }, [catalog, error]);
  const afterScript = (tokens: readonly string[]): void => {
    newTokens.current = tokens;
    reload();
  };

  const main = useRef<HTMLElement>(null);
  const place = route.page === "table" ? sqlName(route.name) : route.page;
  const title = route.page === "table" ? shownName(route.name) : route.page === "editor" ? "SQL editor" : "Pipeline";
  useScrollMemory(place);
  useEffect(() => {
    document.title = `${title} · mtbin`;
    // The editor takes the focus itself.
    if (route.page !== "editor") main.current?.focus({ preventScroll: true });
  }, [place]);

  const tables = catalog?.tables;
  const table = tables?.find(({ id }) => id === place);
  const isStale = error !== undefined && !isRefusal(error);
  return (
    <div class="app" data-is-stale={isStale}>
      <Sidebar catalog={catalog} place={place} theme={theme} onTheme={onTheme} onSignOut={onSignOut} />
      <main ref={main} tabIndex={-1} data-scrolls="main">
        {isStale && (
          <div class="outage">
            <Notice tone="warning" title={tables ? "What you see may be out of date. Trying again…" : "Trying again…"}>
              {messageOf(error)}
            </Notice>
          </div>
        )}
        {tables && route.page === "pipeline" && <PipelinePage tables={tables} />}
        {catalog && (
          <EditorPage
            isShown={route.page === "editor"}
            user={catalog.user}
            onBusy={setScriptBusy}
            onRun={afterScript}
          />
        )}
        {tables && route.page === "table" && table && (
          <TablePage key={place} table={table} tables={tables} tab={route.tab} onChange={reload} />
        )}
        {tables && route.page === "table" && !table && (
          <Empty title={`There is no table ${title}`}>
            It may have been dropped or renamed. <a href="#/">The pipeline</a> shows those that exist.
          </Empty>
        )}
      </main>
      <FileDrop tables={tables} onChange={reload} />
    </div>
  );
}
