/** Which inputs keep rows waiting that the others would release. A window that is merely still open waits for none. */
import type { Lowered } from "../../physical/operators/registry.ts";
import type { RelationWatermark } from "./watermark.ts";

/** The ids of the relations, among those of the scans below an operator, that keep it from the watermark `awaitedMs`. */
export function laggingRelations(
  node: Lowered,
  scans: readonly Lowered<"scan">[],
  awaitedMs: number,
  watermarkOf: (relationId: string) => RelationWatermark,
): string[] {
  const ids = scans.flatMap((scan) => (scan.watermarked ? scan.relationId : []));
  const leadMs = Math.max(...ids.map((id) => watermarkOf(id).believedMs));
  // A temporal join's row is complete when it arrives, whereas a window may get more.
  if (leadMs < awaitedMs && node.kind !== "temporalJoin") return [];
  return ids.filter((id) => {
    const { watermarkMs, status } = watermarkOf(id).progress(true);
    return status === "active" && watermarkMs < Math.min(awaitedMs, leadMs);
  });
}
