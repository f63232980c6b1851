import type { Run } from "../../catalog/jobs/history.ts";
import { type Program, storedInputs, tableColumnsRead } from "../../catalog/jobs/program.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import { currentConnectorTable } from "../../options/connector-table.ts";
import { refreshOptionsOf } from "../../options/refresh.ts";
import type { Services } from "../../services/services.ts";
import { type PinnedInputs, pinInputs } from "../inputs/pinned-inputs.ts";
import type { SourceSnapshot } from "../inputs/source-snapshot.ts";
import { isRepeatable, scheduledPartitions, scopeOf } from "./partitions/scope.ts";

/** A refresh of some partitions needs no fingerprint, which would list all the folders that it is to pass over. */
export async function pinRunInputs(
  services: Services,
  program: Program,
  { scope }: Run,
  snapshot: SourceSnapshot,
): Promise<PinnedInputs> {
  snapshot.requireCurrent(storedInputs(program), (id) => tableColumnsRead(program, id));
  if (scope.length === 0) return pinInputs(services, program.sources, program, snapshot);
  const stored = Object.entries(program.sources).filter(([, source]) => source.kind === "stored");
  const pinned = await pinInputs(services, Object.fromEntries(stored), program, snapshot);
  const inputs = { ...pinned.inputs };
  for (const [relation, source] of Object.entries(program.sources)) {
    if (source.kind === "connector") {
      inputs[relation] = { kind: "connector", table: currentConnectorTable(services, source) };
    }
  }
  return { ...pinned, inputs, fingerprint: null };
}

/** Two runs with one fingerprint give the same table. */
export function fingerprintOf(
  table: MaterializedTable,
  { plan }: Program,
  { ticks }: Run,
  { fingerprint }: PinnedInputs,
): string | null {
  if (fingerprint === null || !isRepeatable(plan)) return null;
  const { formatters, scheduledOnly, allowsDataLoss } = refreshOptionsOf(table);
  const isNarrow = scheduledOnly && formatters.length > 0 && ticks;
  const rules = [formatters.map(({ column }) => column), allowsDataLoss, table.layout.buckets];
  return toJson([fingerprint, rules, isNarrow ? scopeOf(scheduledPartitions(table, ticks)) : null]);
}
