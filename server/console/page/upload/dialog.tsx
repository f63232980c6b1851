/** Shows the table that a file would make, lets the user correct it, and makes it. Closing it ends the upload. */
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "../data/api.ts";
import type { Table } from "../data/catalog.ts";
import { namespaceOf, tableHref } from "../data/names.ts";
import { usePolled } from "../data/polling.ts";
import { ColumnList } from "../parts/columns.tsx";
import { bytes } from "../parts/format.ts";
import { Notice } from "../parts/messages.tsx";
import { type Draft, draftFor, editable, FORMATS, preview, upload } from "./file.ts";

interface UploadDialogProps {
  readonly file: File;
  readonly tables: readonly Table[];
  readonly onChange: () => void;
  readonly onClose: () => void;
}

export function UploadDialog({ file, tables, onChange, onClose }: UploadDialogProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  const [closing] = useState(() => new AbortController());
  const [draft, setDraft] = useState(() =>
    draftFor(
      file,
      tables.flatMap(({ name }) => (namespaceOf(name) ? [] : name[2])),
    ),
  );
  /** As it was when a field was last left. */
  const [settled, setSettled] = useState(draft);
  const [isBusy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState<unknown>(undefined);
  const load = async (signal: AbortSignal) => (settled.format && settled.name ? preview(file, settled, signal) : null);
  const previewed = usePolled(load, [settled], { repeats: false });
  useEffect(() => {
    dialog.current?.showModal();
    return () => closing.abort();
  }, []);

  const field = (key: keyof Draft) => ({
    value: draft[key],
    disabled: isBusy,
    onInput: ({ currentTarget: { value } }: { readonly currentTarget: { readonly value: string } }) =>
      setDraft({ ...draft, [key]: value }),
    onChange: ({ currentTarget: { value } }: { readonly currentTarget: { readonly value: string } }) => {
      setSettled({ ...draft, [key]: value });
      setRefusal(undefined);
    },
  });
  const create = async (event: Event): Promise<void> => {
    event.preventDefault();
    if (isBusy) return;
    setBusy(true);
    setRefusal(undefined);
    try {
      const { name } = await upload(file, draft, closing.signal);
      onChange();
      location.hash = tableHref(name);
      dialog.current?.close();
    } catch (error) {
      setRefusal(error);
      setBusy(false);
      dialog.current?.scrollTo(0, 0);
    }
  };
  const error = refusal ?? (isBusy ? undefined : previewed.error);
  const columns = previewed.value?.columns ?? [];
  return (
    <dialog ref={dialog} class="card upload" aria-label="Make a table of a file" onClose={onClose}>
      <form onSubmit={create}>
        <h2>
          <span class="clipped">{file.name}</span> <span class="muted">{bytes(file.size)}</span>
        </h2>
        <label>
          Table name
          <input {...field("name")} {...PLAIN} required placeholder="table, or database.table" />
        </label>
        <div class="fields">
          <label>
            Format
            <select {...field("format")} required>
              <option value="" hidden />
              {FORMATS.map(({ name, type }) => (
                <option key={type} value={type}>
                  {name}
                </option>
              ))}
            </select>
          </label>
          <label>
            Options
            <input {...field("options")} {...PLAIN} placeholder="'charset' = 'windows-1252'" />
          </label>
        </div>
        {!draft.format && (
          <Notice tone="warning">
            Its name does not say what it is. If it is CSV, JSON, Parquet or Arrow, choose that. Save a workbook as CSV
            first.
          </Notice>
        )}
        {previewed.value === undefined && error === undefined && <p class="muted">Reading its columns…</p>}
        {previewed.value?.warnings.map((warning) => (
          <Notice tone="warning">{warning}</Notice>
        ))}
        {error !== undefined && (
          <Notice tone="error" title={refusal ? "No table was made" : undefined}>
            {messageOf(error)}
          </Notice>
        )}
        {draft.columns === undefined ? (
          columns.length > 0 && (
            <div class="card">
              <ColumnList columns={columns} />
            </div>
          )
        ) : (
          <label>
            Columns, as in CREATE TABLE
            <textarea {...field("columns")} {...PLAIN} rows={8} placeholder="id BIGINT, name STRING" />
          </label>
        )}
        <div class="buttons">
          {draft.columns === undefined && (
            <button type="button" disabled={isBusy} onClick={() => setDraft(editable(draft, previewed.value ?? {}))}>
              Edit columns
            </button>
          )}
          <button type="button" onClick={() => dialog.current?.close()}>
            Cancel
          </button>
          <button type="submit" class="primary" aria-disabled={isBusy}>
            {isBusy ? "Uploading…" : "Create table"}
          </button>
        </div>
      </form>
    </dialog>
  );
}

/** A phone would otherwise correct what is typed. */
const PLAIN = { autocapitalize: "off", autocomplete: "off", spellcheck: false } as const;
