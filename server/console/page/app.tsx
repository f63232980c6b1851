import { useEffect, useRef, useState } from "preact/hooks";
import { ApiError, messageOf, token } from "./data/api.ts";
import { loadTables } from "./data/catalog.ts";
import { sqlName } from "./data/names.ts";
import { usePolled } from "./data/polling.ts";
import { draft } from "./editor/draft.ts";
import { EditorPage } from "./editor/page.tsx";
import { Empty, Notice } from "./parts/messages.tsx";
import { useTheme } from "./parts/theme.ts";
import { PipelinePage } from "./pipeline/page.tsx";
import { useRoute } from "./route.ts";
import { Sidebar } from "./sidebar.tsx";
import { SignIn } from "./sign-in.tsx";
import { TablePage } from "./table/page.tsx";

export function App() {
  const route = useRoute();
  const [theme, setTheme] = useTheme();
  const [reloads, setReloads] = useState(0);
  const reload = (): void => setReloads((count) => count + 1);
  const { value: tables, error } = usePolled(loadTables, [reloads]);
  const main = useRef<HTMLElement>(null);
  const place = route.page === "table" ? sqlName(route.name) : route.page;
  const title = route.page === "table" ? route.name[2] : route.page === "editor" ? "SQL editor" : "Pipeline";
  useEffect(() => {
    document.title = `${title} · mtbin`;
    main.current?.scrollTo(0, 0);
    // The editor takes the focus itself.
    if (route.page !== "editor") main.current?.focus();
  }, [place]);

  const changeToken = (text: string | null): void => {
    token.set(text);
    if (text === null) draft.set(null);
    reload();
  };
  if (error instanceof ApiError && error.status === 401) return <SignIn refusal={error} onToken={changeToken} />;
  const table = tables?.find(({ id }) => id === place);
  return (
    <div class="app">
      <Sidebar
        tables={tables ?? []}
        place={place}
        theme={theme}
        onTheme={setTheme}
        onSignOut={() => changeToken(null)}
      />
      <main ref={main} tabIndex={-1}>
        {error !== undefined && (
          <Notice tone="warning" title={tables ? "What you see may be out of date. Trying again…" : "Trying again…"}>
            {messageOf(error)}
          </Notice>
        )}
        {tables && route.page === "pipeline" && <PipelinePage tables={tables} />}
        {tables && <EditorPage isShown={route.page === "editor"} onRun={reload} />}
        {tables && route.page === "table" && table && (
          <TablePage key={place} table={table} tables={tables} tab={route.tab} theme={theme} onChange={reload} />
        )}
        {tables && route.page === "table" && !table && (
          <Empty title={`There is no table ${route.name[2]}`}>
            It may have been dropped or renamed. <a href="#/">The pipeline</a> shows those that exist.
          </Empty>
        )}
      </main>
    </div>
  );
}
