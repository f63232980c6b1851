/** The inputs of a query that reads once. Its stored tables are all held at one commit. */

import { UserError } from "../../../core/errors.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import { isStored, type StoredTable } from "../../catalog/definitions.ts";
import { isInsert, type Job, type SinkTarget, sinkTargetOf } from "../../catalog/job.ts";
import { positionsOf } from "../../catalog/jobs.ts";
import type { ConnectorTable } from "../../connectors/connector/connector.ts";
import type { SourceSummary } from "../../connectors/connector/source.ts";
import type { Input } from "../../execution/batch/snapshot-runner.ts";
import { currentConnectorTable, hinted, sinkTableOf } from "../../options/connector-table.ts";
import type { QuerySource } from "../../planner/resolver.ts";
import type { Services } from "../../services/services.ts";
import { Cut } from "./source-snapshot.ts";

export interface Snapshot extends Disposable, SourceSummary {
  readonly inputs: Readonly<Record<string, Input>>;
}

/** It also checks that every source can be reached. A `shared` cut must outlive the snapshot. */
export async function takeSnapshot(
  services: Services,
  sources: Readonly<Record<string, QuerySource>>,
  semantics: Semantics,
  shared?: Cut,
): Promise<Snapshot> {
  const { catalog, workers } = services;
  const inputs: Record<string, Input> = {};
  const summaries: SourceSummary[] = [];
  for (const [relation, source] of Object.entries(sources)) {
    if (source.kind === "rows") inputs[relation] = source;
    if (source.kind !== "connector") continue;
    const table = currentConnectorTable(services, source);
    inputs[relation] = { kind: "connector", table };
    summaries.push(await workers.quick.call("inspect", { table, ...semanticsOf(semantics) }));
  }

  using pins = new DisposableStack();
  const cut = shared ?? pins.use(new Cut(services));
  for (const [relation, source] of Object.entries(sources)) {
    if (source.kind !== "stored") continue;
    const { id, layout } = storedTable(services, source.tableId);
    const { commitNumber, version } = cut.table(id);
    const segments = catalog.segments.liveAt(id, commitNumber);
    inputs[relation] = { kind: "stored", version: { layout, segments } };
    const bytes = segments.reduce((sum, segment) => sum + segment.rowBytes, 0);
    summaries.push({ bytes, fingerprint: String(version) });
  }
  const held = pins.move();
  const fingerprints = summaries.map((summary) => summary.fingerprint);
  const sizes = summaries.map((summary) => summary.bytes);
  return {
    inputs,
    fingerprint: fingerprints.includes(null) ? null : JSON.stringify(fingerprints),
    bytes: sizes.includes(null) ? null : sizes.reduce<number>((sum, size) => sum + (size ?? 0), 0),
    [Symbol.dispose]: () => held.dispose(),
  };
}

export function storedTable({ catalog }: Services, id: string): StoredTable {
  const table = catalog.objects.byId(id);
  if (table && isStored(table)) return table;
  throw new UserError("A table that this statement uses has been dropped.");
}

/** A plain table may have gained columns or changed its options since its job was planned. */
export function currentSinkTable({ catalog }: Services, job: Job): ConnectorTable {
  const { table, hints } = sinkTargetOf(job) as SinkTarget;
  const current = isInsert(job) ? catalog.objects.byId(job.tableId) : undefined;
  const base = current?.kind === "table" ? sinkTableOf(current) : table;
  return hinted({ table: base, hints });
}

/** By relation id, a sentence on input that the job has read and that its source no longer holds. */
export async function findLostInput(services: Services, { id, program }: Job): Promise<Record<string, string>> {
  const { jobs } = services.catalog;
  const lost = { ...jobs.byId(id)?.progress.lostInput };
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind !== "connector" || lost[relation]) continue;
    const table = currentConnectorTable(services, source);
    const positions = positionsOf(jobs.positions(id), relation);
    const loss = await services.workers.quick.call("findLoss", { table, positions, ...semanticsOf(program) });
    if (loss) lost[relation] = loss;
  }
  return lost;
}
