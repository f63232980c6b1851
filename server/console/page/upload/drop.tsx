/** Takes a file that is dropped anywhere on the page, or chosen after `chooseFile`. */
import { useEffect, useState } from "preact/hooks";
import type { Table } from "../data/catalog.ts";
import { UploadDialog } from "./dialog.tsx";

const INPUT_ID = "uploaded-file";

export function chooseFile(): void {
  document.getElementById(INPUT_ID)?.click();
}

interface FileDropProps {
  /** Undefined until they have been loaded. */
  readonly tables: readonly Table[] | undefined;
  /** After a table has been made. */
  readonly onChange: () => void;
}

export function FileDrop({ tables, onChange }: FileDropProps) {
  /** The first is in hand, and each of the others gets its turn. */
  const [files, setFiles] = useState<readonly { readonly file: File }[]>([]);
  const [isOver, setOver] = useState(false);
  const add = (more: FileList | null | undefined): void => {
    const added = Array.from(more ?? [], (file) => ({ file }));
    setFiles((earlier) => [...earlier, ...added]);
  };
  useEffect(() => {
    const follow = (event: DragEvent): void => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      // The browser would open the file in the place of the page, and the editor would paste it.
      event.preventDefault();
      event.stopPropagation();
      setOver(event.type === "dragover" || (event.type === "dragleave" && event.relatedTarget !== null));
      if (event.type === "drop") add(event.dataTransfer.files);
    };
    const stop = new AbortController();
    for (const type of ["dragover", "dragleave", "drop"] as const) {
      addEventListener(type, follow, { capture: true, signal: stop.signal });
    }
    return () => stop.abort();
  }, []);
  return (
    <>
      <input
        id={INPUT_ID}
        type="file"
        multiple
        hidden
        onChange={({ currentTarget }) => {
          add(currentTarget.files);
          currentTarget.value = "";
        }}
      />
      {isOver && <div class="drop-target">Drop the file to make a table of it</div>}
      {tables && files.length > 0 && (
        <UploadDialog
          key={files[0]}
          file={files[0].file}
          tables={tables}
          onChange={onChange}
          onClose={() => setFiles((all) => all.slice(1))}
        />
      )}
    </>
  );
}
