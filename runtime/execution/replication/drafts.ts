/** Segments that are written for a commit which is still to come. They can be read like those of the table. */
import type { Batch } from "../../../core/batch/batch.ts";
import { FileSet, pathOf } from "../../storage/directory/stored-bytes.ts";
import type { TableLayout } from "../../storage/tables/layout.ts";
import type { Segment, SegmentContext, SegmentDraft } from "../../storage/tables/segment.ts";
import { TableWriter } from "../../storage/tables/table-writer.ts";
import type { Machine } from "../../system/machine.ts";

export async function writeDrafts(
  context: SegmentContext,
  layout: TableLayout,
  batches: AsyncIterable<Batch> | Iterable<Batch>,
): Promise<readonly SegmentDraft[]> {
  using files = new FileSet(context);
  const writer = new TableWriter(context, files, layout, new Map());
  for await (const batch of batches) await writer.add(batch);
  const { segments } = await writer.finish();
  files.publish();
  return segments;
}

/** Readers know a segment by its id, so a draft gets one from its contents, below all those that the catalog gives. */
export function asSegment(draft: SegmentDraft | Segment): Segment {
  return "id" in draft ? draft : { ...draft, id: -(draft.rows * 2 ** 32 + draft.checksum), ordinal: 0, committedMs: 0 };
}

export function discardDrafts(machine: Machine, drafts: readonly SegmentDraft[]): void {
  for (const { file } of drafts) if (file) machine.disk.remove(pathOf(machine, file));
}
