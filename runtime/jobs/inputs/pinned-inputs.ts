/** The inputs of a query that reads once, with their size and fingerprint. Its stored tables are pinned at one commit. */

import type { Analysis } from "../../../core/plan/cost/statistics.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import type { SourceSummary } from "../../connectors/connector/source.ts";
import type { Input } from "../../execution/batch/snapshot-runner.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import type { QuerySource } from "../../planner/resolver.ts";
import type { Services } from "../../services/services.ts";
import { storedTable } from "./current-tables.ts";
import { SourceSnapshot } from "./source-snapshot.ts";

export interface PinnedInputs extends Disposable, SourceSummary {
  readonly inputs: Readonly<Record<string, Input>>;
  /** The bytes of each, as in a `SourceSummary`. */
  readonly sizes: Readonly<Record<string, number | null>>;
  readonly analyses: Readonly<Record<string, Analysis | undefined>>;
}

/** It also checks that every source can be reached. A `shared` snapshot must outlive the result. */
export async function pinInputs(
  services: Services,
  sources: Readonly<Record<string, QuerySource>>,
  semantics: Semantics,
  shared?: SourceSnapshot,
): Promise<PinnedInputs> {
  const { catalog, workers } = services;
  const inputs: Record<string, Input> = {};
  const summaries = new Map<string, SourceSummary>();
  for (const [relation, source] of Object.entries(sources)) {
    if (source.kind === "rows") inputs[relation] = source;
    if (source.kind !== "connector") continue;
    const table = currentConnectorTable(services, source);
    const summary = await workers.quick.call("inspect", { table, ...semanticsOf(semantics) });
    inputs[relation] = { kind: "connector", table: { ...table, options: { ...table.options, ...summary.pin } } };
    summaries.set(relation, summary);
  }

  using pins = new DisposableStack();
  const snapshot = shared ?? pins.use(new SourceSnapshot(services));
  for (const [relation, source] of Object.entries(sources)) {
    if (source.kind !== "stored") continue;
    const { id, layout } = storedTable(services, source.tableId);
    const { commitNumber, version, obstacles } = snapshot.table(id);
    const segments = catalog.segments.liveAt(id, commitNumber);
    inputs[relation] = { kind: "stored", version: { layout, segments } };
    const bytes = segments.reduce((sum, segment) => sum + segment.rowBytes, 0);
    summaries.set(relation, {
      bytes,
      fingerprint: obstacles.whole?.message ?? [version, ...obstacles.columns.keys()].join(),
      oldest: [String(catalog.segments.lastExpiry(id))],
    });
  }
  const held = pins.move();
  const fingerprints = Array.from(summaries.values(), (summary) => summary.fingerprint);
  const sizes = Array.from(summaries.values(), (summary) => summary.bytes);
  const analyses = Object.entries(sources).map(([relation, source]) => {
    const table = source.kind === "rows" ? undefined : catalog.objects.byId(source.tableId);
    return [relation, table?.kind === "table" ? table.analysis : undefined];
  });
  return {
    inputs,
    analyses: Object.fromEntries(analyses),
    sizes: Object.fromEntries(summaries.entries().map(([relation, { bytes }]) => [relation, bytes])),
    fingerprint: fingerprints.includes(null) ? null : JSON.stringify(fingerprints),
    oldest: [...summaries].flatMap(([relation, { oldest = [] }]) => oldest.map((name) => `${relation} ${name}`)),
    bytes: sizes.includes(null) ? null : sizes.reduce<number>((sum, size) => sum + (size ?? 0), 0),
    [Symbol.dispose]: () => held.dispose(),
  };
}
