/** Which inputs keep rows waiting that the others would release. A window that is merely still open waits for none. */
import { nodesOf, type Plan } from "../../plan/nodes.ts";
import type { RelationWatermark } from "./watermark.ts";

/** The ids of the relations below a node that keep it from the watermark `awaitedMs`. */
export function laggingRelations(
  node: Plan,
  awaitedMs: number,
  watermarkOf: (relationId: string) => RelationWatermark,
): string[] {
  const ids = [...nodesOf(node)].flatMap((below) =>
    below.kind === "scan" && below.watermarked ? below.relation.id : [],
  );
  const leadMs = Math.max(...ids.map((id) => watermarkOf(id).believedMs));
  // A temporal join's row is complete when it arrives, whereas a window may get more.
  if (leadMs < awaitedMs && node.kind !== "temporalJoin") return [];
  return ids.filter((id) => {
    const { watermarkMs, status } = watermarkOf(id).progress(true);
    return status === "active" && watermarkMs < Math.min(awaitedMs, leadMs);
  });
}
