/** The records that a table has left out, or taken with a NULL for a bad value. */
import type { Table } from "../data/catalog.ts";
import { openInEditor } from "../editor/draft.ts";
import { CopyButton } from "../parts/copy.tsx";
import { capitalized, localTime } from "../parts/format.ts";
import { Icon } from "../parts/icon.tsx";
import { Empty, Loaded } from "../parts/messages.tsx";
import { useRecords } from "./records.ts";

const SHOWN_RECORDS = 50;

interface SkippedRecord {
  readonly kind: "SKIPPED" | "NULLED" | "LATE";
  readonly skipped_at: string;
  readonly place: string | null;
  readonly cause: string;
  /** Null if it has no text, or the user may not read its source. */
  readonly record: string | null;
}

export function SkippedRecords({ table }: { readonly table: Table }) {
  const polled = useRecords<SkippedRecord>(table, "skipped_records", `skipped_at DESC LIMIT ${SHOWN_RECORDS}`);
  const [catalog, database, name] = table.name.map((part) => `'${part.replaceAll("'", "''")}'`);
  const query = `SELECT skipped_at, kind, place, cause, record FROM information_schema.skipped_records
WHERE table_catalog = ${catalog} AND table_schema = ${database} AND table_name = ${name};`;
  return (
    <Loaded from={polled}>
      {(records) =>
        records.length === 0 ? (
          <Empty title="No record is kept">
            The rows that were counted may have been deletes that matched nothing.
          </Empty>
        ) : (
          <>
            <ul class="skipped">
              {records.map((record) => (
                <OneRecord {...record} />
              ))}
            </ul>
            <footer>
              <span>{records.length === SHOWN_RECORDS ? `The newest ${SHOWN_RECORDS}` : "Newest first"}</span>
              <button type="button" onClick={() => openInEditor(query)}>
                <Icon name="editor" /> Query them all
              </button>
            </footer>
          </>
        )
      }
    </Loaded>
  );
}

function OneRecord({ kind, skipped_at, place, cause, record }: SkippedRecord) {
  return (
    <li>
      <div class="toolbar">
        <span class="badge" data-tone={kind === "SKIPPED" ? "error" : "warning"}>
          {capitalized(kind)}
        </span>
        <span class="muted">{localTime(skipped_at)}</span>
        {record !== null && <CopyButton text={() => record} />}
      </div>
      <p>{cause}</p>
      {place && <p class="muted">{place}</p>}
      {record !== null && <pre>{record}</pre>}
    </li>
  );
}
