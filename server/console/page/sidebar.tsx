import { useEffect, useRef, useState } from "preact/hooks";
import { token } from "./data/api.ts";
import { type Catalog, statusOf } from "./data/catalog.ts";
import { namespaceOf, tableHref } from "./data/names.ts";
import { tablesFound } from "./data/search.ts";
import { Icon, iconOf } from "./parts/icon.tsx";
import { StatusDot } from "./parts/status.tsx";
import type { Theme } from "./parts/theme.ts";
import { chooseFile } from "./upload/drop.tsx";

interface SidebarProps {
  readonly catalog: Catalog | undefined;
  /** The page that is open, or the id of its table. */
  readonly place: string;
  readonly theme: Theme;
  readonly onTheme: (theme: Theme) => void;
  readonly onSignOut: () => void;
}

export function Sidebar({ catalog, place, theme, onTheme, onSignOut }: SidebarProps) {
  const [search, setSearch] = useState("");
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const focusSearch = (event: KeyboardEvent): void => {
      if (event.key !== "/" || (event.target as Element).matches("input, textarea, [contenteditable=true]")) return;
      event.preventDefault();
      input.current?.select();
      input.current?.focus();
    };
    addEventListener("keydown", focusSearch);
    return () => removeEventListener("keydown", focusSearch);
  }, []);
  const { tables = [], user, role } = catalog ?? {};
  const found = tablesFound(tables, search);
  const openFirst = (event: Event): void => {
    event.preventDefault();
    if (found.length === 0) return;
    location.hash = tableHref(found[0].name);
    setSearch("");
  };
  const current = (id: string) => (id === place ? "page" : undefined);
  const otherTheme = theme === "dark" ? "light" : "dark";
  return (
    <nav class="sidebar" aria-label="Console">
      <div class="brand">
        <img src="console/icon.svg" alt="" width="24" height="24" /> mtbin
      </div>
      <a href="#/" aria-current={current("pipeline")}>
        <Icon name="pipeline" /> Pipeline
      </a>
      <a href="#/sql" aria-current={current("editor")}>
        <Icon name="editor" /> SQL editor
      </a>
      <button type="button" onClick={chooseFile}>
        <Icon name="upload" /> Upload a file
      </button>
      <form onSubmit={openFirst}>
        <input
          ref={input}
          type="search"
          aria-label="Find a table"
          placeholder="Find a table"
          value={search}
          onInput={(event) => setSearch(event.currentTarget.value)}
        />
        {search === "" && <kbd>/</kbd>}
      </form>
      <div class="sidebar-tables" data-is-searched={search !== ""}>
        {[...Map.groupBy(found, ({ name }) => namespaceOf(name))].map(([namespace, members]) => (
          <section key={namespace}>
            <h2>{namespace || "default_database"}</h2>
            {members.map((table) => (
              <a
                key={table.id}
                href={tableHref(table.name)}
                aria-current={current(table.id)}
                onClick={() => setSearch("")}
              >
                <Icon name={iconOf(table)} />
                <span class="table-name">{table.name[2]}</span>
                <StatusDot status={statusOf(table)} />
              </a>
            ))}
          </section>
        ))}
        {catalog && found.length === 0 && (
          <p class="muted">{tables.length > 0 ? "No table has that name." : "No tables yet."}</p>
        )}
      </div>
      <button type="button" onClick={() => onTheme(otherTheme)}>
        <Icon name={otherTheme} /> {otherTheme === "dark" ? "Dark theme" : "Light theme"}
      </button>
      {user && (
        <p class="user">
          Signed in as <strong>{user}</strong>
          {role !== user && `, ${role}`}
        </p>
      )}
      {token.get() !== null && (
        <button type="button" onClick={onSignOut}>
          <Icon name="leave" /> Sign out
        </button>
      )}
    </nav>
  );
}
