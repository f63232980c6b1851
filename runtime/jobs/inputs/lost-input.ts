import { nodesOf } from "../../../core/plan/nodes/plan.ts";
import { isAppendOnly } from "../../../core/plan/properties.ts";
import { relationReads } from "../../../core/plan/reads.ts";
import { semanticsOf } from "../../../core/types/semantics.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import type { Job } from "../../catalog/jobs/job.ts";
import { positionsOf } from "../../catalog/jobs/jobs.ts";
import type { Source } from "../../catalog/jobs/program.ts";
import { isExpired } from "../../connectors/connector/source.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import type { Services } from "../../services/services.ts";

/** By relation id, a sentence on input that the job has read and that its source no longer holds. */
export async function findLostInput(services: Services, { id, program }: Job): Promise<Record<string, string>> {
  const { jobs } = services.catalog;
  const lost = { ...pastChanges(program), ...jobs.byId(id)?.progress.lostInput };
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind !== "connector" || lost[relation]) continue;
    const table = currentConnectorTable(services, source);
    const positions = positionsOf(jobs.positions(id), relation);
    const loss = await services.workers.quick.call("findLoss", { table, positions, ...semanticsOf(program) });
    if (loss) lost[relation] = loss;
  }
  return lost;
}

/** By relation id, a sentence on input that the job has seen go, and whose rows are meant to stay. */
export function recordedLosses(catalog: Catalog, { id, mode, program, progress }: Job): Record<string, string> {
  const losses = pastChanges(program);
  for (const { relation, split, position } of mode === "CONTINUOUS" ? catalog.jobs.positions(id) : []) {
    if (position && isExpired(position)) losses[relation] ??= `'${position.name ?? split}' has been deleted.`;
  }
  const keepsRemoved = ([relation]: [string, string]): boolean => !retractsRemoved(catalog, program.sources[relation]);
  return Object.fromEntries(Object.entries({ ...losses, ...progress.lostInput }).filter(keepsRemoved));
}

/** No source holds the changes that TO_CHANGELOG has recorded. */
function pastChanges({ plan }: Job["program"]): Record<string, string> {
  const reads = nodesOf(plan).flatMap((node) =>
    node.kind === "changelog" && !isAppendOnly(node.input) ? relationReads(node) : [],
  );
  return Object.fromEntries(
    reads.map(({ relation }) => [relation.id, "TO_CHANGELOG cannot give the past changes again."]),
  );
}

/** Whether the source's rows go with its files, so that none of them ever expires. */
export function retractsRemoved(catalog: Catalog, source: Source | undefined): boolean {
  if (source?.kind !== "connector") return false;
  return currentConnectorTable({ catalog }, source).options["source.removed-files"]?.trim().toLowerCase() === "retract";
}
