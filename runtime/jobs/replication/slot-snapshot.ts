/** A snapshot of some of a slot's tables, from its start until it lands. The slot's other tables go on meanwhile. */

import type { Replica, SlotJob } from "../../catalog/jobs/job.ts";
import { declarationOf, followsSameRows, isReplica, type ReplicaTable } from "../../catalog/jobs/replicas.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { replicaSettingsOf, type StartupMode } from "../../connectors/postgres-cdc/settings.ts";
import { type Shape, withoutColumns } from "../../connectors/postgres-cdc/shape.ts";
import type { LoadProgress } from "../../execution/io/progress.ts";
import type { Copy, SnapshotRequest, SnapshotResult, TargetTable } from "../../execution/replication/messages.ts";
import type { Services } from "../../services/services.ts";
import { SourceSnapshot } from "../inputs/source-snapshot.ts";

export class SlotSnapshot {
  /** One of these two is set when it ends. */
  result: SnapshotResult | undefined;
  failure: unknown;
  /** By table id. */
  readonly loads = new Map<string, LoadProgress>();
  readonly startedMs: number;
  readonly #versions: ReadonlyMap<string, number>;
  readonly #abort = new AbortController();
  readonly #ended: Promise<void>;

  constructor(
    private readonly services: Services,
    readonly tables: readonly ReplicaTable[],
    job: SlotJob,
    request: Omit<SnapshotRequest, "tables">,
    onEnd: () => void,
  ) {
    this.startedMs = services.machine.clock.nowMs();
    this.#versions = new Map(tables.map(({ id }) => [id, services.catalog.segments.version(id)]));
    this.#ended = this.#take(job, request)
      .catch((error) => {
        this.failure = error;
      })
      .then(onEnd);
  }

  /** Whether the table is still the one that was copied. A statement may have changed or dropped it. */
  suits(table: ReplicaTable): boolean {
    const { objects, segments } = this.services.catalog;
    const now = objects.byId(table.id);
    return isReplica(now) && followsSameRows(now, table) && segments.version(table.id) === this.#versions.get(table.id);
  }

  get copies(): (readonly [ReplicaTable, Copy])[] {
    return this.tables.flatMap((table) => {
      const copy = this.result?.copies.get(table.id);
      return copy ? [[table, copy] as const] : [];
    });
  }

  /** Stops it, and removes what it has written. */
  async abandon(): Promise<void> {
    this.#abort.abort();
    await this.#ended;
    this.services.storage.discard(this.copies.flatMap(([, { segments }]) => segments));
  }

  async #take({ replicas }: SlotJob, request: Omit<SnapshotRequest, "tables">): Promise<void> {
    const { catalog, workers } = this.services;
    using pins = new SourceSnapshot(this.services);
    using lease = workers.lease();
    const tables = this.tables.map((table) => {
      const replica = replicas[table.id];
      const stored = catalog.segments.liveAt(table.id, pins.table(table.id).commitNumber);
      return { ...targetOf(table, replica?.shape), startup: startupOf(this.services, table, replica), stored };
    });
    this.result = await lease.worker.call(
      "snapshotSlot",
      { ...request, tables },
      { signal: this.#abort.signal, onEvent: ({ tableId, ...load }) => void this.loads.set(tableId, load) },
    );
  }
}

/** What a worker needs to know of it. */
export function targetOf(table: ReplicaTable, shape: Shape | undefined): TargetTable {
  const { id, layout, schema, options } = table;
  const lost = shape?.lost ?? [];
  const declared = withoutColumns(declarationOf(table), lost);
  const values: Options = {
    database_name: options["database-name"],
    schema_name: declared.schema,
    table_name: declared.name,
  };
  const names = schema.columns.flatMap((column) => {
    const value = column.kind === "physical" && values[column.metadataKey ?? ""];
    return value ? [[column.name, value] as const] : [];
  });
  return { id, declared, lost, layout, names: new Map(names) };
}

/** A table that has had rows can be made right only by a copy, however it first started. */
export function startupOf({ catalog }: Services, table: ReplicaTable, replica: Replica | undefined): StartupMode {
  const { startup } = replicaSettingsOf(table.options);
  const isNew = !replica?.wasLoaded && catalog.segments.version(table.id) === 0;
  return isNew || startup === "snapshot" ? startup : "initial";
}
