/** Saves a whole result. The server runs that one query again, and never any other statement of its script. */
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "../data/api.ts";
import { bytes } from "../parts/format.ts";
import { Icon } from "../parts/icon.tsx";
import { Notice } from "../parts/messages.tsx";
import type { ScriptResult } from "./session.ts";

const FORMATS = [
  { name: "CSV", type: "text/csv; dialect=spreadsheet", note: "Text that a spreadsheet would run gets a leading '." },
  { name: "Parquet", type: "application/vnd.apache.parquet", note: "No text is changed." },
] as const;

/** The browser has begun to save the file by then. */
const KEPT_MS = 60_000;

/** The buttons, and what went wrong with the last download. */
export function useDownload(repeat: ScriptResult["repeat"]) {
  const running = useRef<AbortController>(null);
  const [received, setReceived] = useState<number | undefined>(undefined);
  const [error, setError] = useState<string | undefined>(undefined);
  useEffect(() => () => running.current?.abort(), []);
  const start = async ({ name, type }: (typeof FORMATS)[number]): Promise<void> => {
    if (running.current) return;
    const stop = new AbortController();
    running.current = stop;
    setReceived(0);
    setError(undefined);
    try {
      save(await blobOf(await repeat(type, stop.signal), setReceived), `result.${name.toLowerCase()}`);
    } catch (error) {
      const broke = "The answer broke off. The server's log says why, unless it was the connection.";
      if (!stop.signal.aborted) setError(error instanceof TypeError ? broke : messageOf(error));
    }
    running.current = null;
    setReceived(undefined);
  };
  const buttons = (
    <>
      {received !== undefined && (
        <button type="button" onClick={() => running.current?.abort()}>
          <Icon name="close" /> Cancel at {bytes(received)}
        </button>
      )}
      {FORMATS.map((format) => (
        <button
          type="button"
          aria-label={`Download ${format.name}`}
          aria-disabled={received !== undefined}
          title={`Run the query again, and save all its rows. ${format.note}`}
          onClick={() => start(format)}
        >
          <Icon name="download" /> {format.name}
        </button>
      ))}
    </>
  );
  const failure = error && (
    <Notice tone="error" title="No file was saved">
      {error}
    </Notice>
  );
  return { buttons, failure };
}

/** The bytes pass through to the browser's own store, which moves a large blob to disk. Only a whole answer is saved. */
function blobOf({ body, headers }: Response, onProgress: (bytes: number) => void): Promise<Blob> {
  let received = 0;
  const counting = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, stream) {
      received += chunk.length;
      onProgress(received);
      stream.enqueue(chunk);
    },
  });
  return new Response(body?.pipeThrough(counting), { headers }).blob();
}

function save(file: Blob, name: string): void {
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
}
