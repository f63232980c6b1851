/** What a snapshot says of itself. Readers choose their way by its operation, and planners read its totals. */
import type { LakeChange } from "../../lake/contract/table.ts";
import { Content, type FileRecord } from "../manifests/records.ts";

type Files = readonly FileRecord[];

export function summaryOf(kind: LakeChange["kind"], added: Files, removed: Files, live: Files): Record<string, string> {
  const [more, less, total] = [added, removed, live].map(measure);
  const changes = {
    "added-data-files": more.dataFiles,
    "deleted-data-files": less.dataFiles,
    "added-records": more.rows,
    "deleted-records": less.rows,
    "added-delete-files": more.deleteFiles,
    "removed-delete-files": less.deleteFiles,
    "added-position-deletes": more.positions,
    "removed-position-deletes": less.positions,
    "removed-equality-deletes": less.equalities,
    "added-files-size": more.bytes,
    "removed-files-size": less.bytes,
  };
  const totals = {
    "total-data-files": total.dataFiles,
    "total-records": total.rows,
    "total-delete-files": total.deleteFiles,
    "total-position-deletes": total.positions,
    "total-equality-deletes": total.equalities,
    "total-files-size": total.bytes,
  };
  const counts = [...Object.entries(changes).filter(([, count]) => count > 0), ...Object.entries(totals)];
  const onlyAppends = removed.length + more.deleteFiles === 0;
  const ofChange = onlyAppends ? "append" : more.dataFiles === 0 ? "delete" : "overwrite";
  return {
    operation: { compaction: "replace", overwrite: "overwrite", change: ofChange }[kind],
    ...Object.fromEntries(counts.map(([name, count]) => [name, String(count)])),
    "engine-name": "mtbin",
  };
}

function measure(files: Files) {
  const holding = (content: number): Files => files.filter((file) => (file.content ?? Content.Data) === content);
  const rowsIn = (some: Files): number => some.reduce((sum, file) => sum + Number(file.record_count), 0);
  const data = holding(Content.Data);
  return {
    dataFiles: data.length,
    deleteFiles: files.length - data.length,
    rows: rowsIn(data),
    positions: rowsIn(holding(Content.PositionDeletes)),
    equalities: rowsIn(holding(Content.EqualityDeletes)),
    bytes: files.reduce((sum, file) => sum + Number(file.content_size_in_bytes ?? file.file_size_in_bytes), 0),
  };
}
