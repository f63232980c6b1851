/** The versions of a table in a REST catalog, whose server makes each commit and may lend the keys to the table's bucket. */
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { MS_PER_MINUTE } from "../../../../core/units.ts";
import type { Machine } from "../../../system/machine.ts";
import type { Options } from "../../connector/connector.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { withStore } from "../../stores/registry.ts";
import { currentSnapshotOf, type Metadata, readMetadata } from "../metadata/json.ts";
import type { Update } from "../metadata/updates.ts";
import type { TableVersion } from "../table/version.ts";
import { type Answer, type RestClient, Status } from "./rest-client.ts";

const KEY_OPTION = /^s3\.(?:access|secret|session)/;
/** Lent keys are renewed so often, or halfway to their expiry. Some servers lend new ones with every answer. */
const LEASE_MS = 5 * MS_PER_MINUTE;

export interface Connection {
  readonly client: RestClient;
  readonly options: Options;
  readonly machine: Machine;
}

interface LoadedTable {
  readonly "metadata-location"?: string;
  readonly metadata: unknown;
  readonly config?: Options;
  readonly "storage-credentials"?: readonly { readonly prefix: string; readonly config: Options }[];
}

/** The options of a table's store, and when to ask for them again. */
interface Lease {
  readonly options: Options;
  readonly renewMs: number;
}

/** Undefined if there is no such table. It gives `known` back if nothing has changed. */
export async function loadVersion(
  connection: Connection,
  path: readonly string[],
  known?: RestVersion,
): Promise<RestVersion | undefined> {
  const { client, options, machine } = connection;
  const kept = known && machine.clock.nowMs() < known.lease.renewMs ? known : undefined;
  const etag = kept?.answer?.etag;
  const headers = {
    ...(!hasKeys(options) && { "x-iceberg-access-delegation": "vended-credentials" }),
    ...(etag && { "if-none-match": etag }),
  };
  const answer = await client.request(path, { headers, expected: [Status.NotFound, Status.NotModified] });
  if (answer.status === Status.NotFound) return undefined;
  if (kept && (answer.status === Status.NotModified || answer.text === kept.answer?.text)) return kept;
  const loaded = client.json<LoadedTable>(answer);
  const [metadata, location] = [readMetadata(() => loaded.metadata, `from ${client.uri}`), loaded["metadata-location"]];
  if (kept && location !== undefined && kept.location === location) {
    kept.answer = answer;
    return kept;
  }
  const lease =
    kept?.metadata["table-uuid"] === metadata["table-uuid"] ? kept.lease : await leaseOf(connection, loaded, metadata);
  return new RestVersion(connection, path, lease, metadata, location, answer);
}

function hasKeys(options: Options): boolean {
  return Object.keys(options).some((key) => KEY_OPTION.test(key));
}

/** The catalog's own options come before what the server advises. */
async function leaseOf(
  { client, options, machine }: Connection,
  loaded: LoadedTable,
  { location }: Metadata,
): Promise<Lease> {
  const [lent] = (loaded["storage-credentials"] ?? [])
    .filter(({ prefix }) => location.startsWith(prefix))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  const advised = Object.entries({ ...(await client.config()), ...loaded.config, ...lent?.config })
    // Only an admin's own options may name a variable of the environment.
    .filter(([key, value]) => !(hasKeys(options) && KEY_OPTION.test(key)) && !String(value).includes("${"));
  const all: Options = { ...Object.fromEntries(advised), ...options };
  const nowMs = machine.clock.nowMs();
  const expiresMs = Number(all["s3.session-token-expires-at-ms"]) || Infinity;
  return {
    options: { ...(all["client.region"] && { "s3.region": all["client.region"] }), ...all },
    renewMs: nowMs + Math.min(LEASE_MS, (expiresMs - nowMs) / 2),
  };
}

class RestVersion implements TableVersion {
  readonly store: ObjectStore;
  readonly storeOptions: Options;

  /** `answer` is the last that the server gave for this version. */
  constructor(
    private readonly connection: Connection,
    private readonly path: readonly string[],
    readonly lease: Lease,
    readonly metadata: Metadata,
    readonly location: string | undefined,
    public answer?: Answer,
  ) {
    this.storeOptions = lease.options;
    this.store = withStore(connection.machine, lease.options, metadata.location).store;
  }

  refresh(): Promise<TableVersion | undefined> {
    return loadVersion(this.connection, this.path, this);
  }

  async commit(updates: readonly Update[]): Promise<TableVersion | undefined> {
    const { connection, path } = this;
    const body = { requirements: this.#requirements(), updates: updates.map(asSent) };
    try {
      const answer = await connection.client.request(path, {
        method: "POST",
        body,
        expected: [Status.Conflict, Status.NotFound],
      });
      if (answer.status >= 300) return undefined;
      const { metadata, "metadata-location": location } = connection.client.json<LoadedTable>(answer);
      return new RestVersion(
        connection,
        path,
        this.lease,
        readMetadata(() => metadata, `from ${connection.client.uri}`),
        location,
      );
    } catch (error) {
      const latest = await this.refresh().catch(() => undefined);
      const added = updates.find((update) => update.action === "add-snapshot")?.snapshot["snapshot-id"];
      // Only the answer may have been lost.
      if (latest?.metadata.snapshots.some((snapshot) => snapshot["snapshot-id"] === added)) return latest;
      // A commit to a branch takes a sequence number, which no requirement can speak of.
      const isOvertaken = (latest?.metadata["last-sequence-number"] ?? 0) > this.metadata["last-sequence-number"];
      if (isOvertaken && error instanceof UserError && !(error instanceof UnreachableError)) return undefined;
      throw error;
    }
  }

  /** The server makes the updates on its newest version, so that must be this one in all that they were worked out from. */
  #requirements(): object[] {
    const { metadata } = this;
    return [
      { type: "assert-table-uuid", uuid: metadata["table-uuid"] },
      {
        type: "assert-ref-snapshot-id",
        ref: "main",
        "snapshot-id": currentSnapshotOf(metadata)?.["snapshot-id"] ?? null,
      },
      { type: "assert-current-schema-id", "current-schema-id": metadata["current-schema-id"] },
      { type: "assert-last-assigned-field-id", "last-assigned-field-id": metadata["last-column-id"] },
      { type: "assert-default-spec-id", "default-spec-id": metadata["default-spec-id"] },
      { type: "assert-last-assigned-partition-id", "last-assigned-partition-id": metadata["last-partition-id"] },
    ];
  }
}

/** The server numbers a new schema or spec itself, and -1 means the one that was just added. */
function asSent(update: Update, index: number, all: readonly Update[]): Update {
  const previous = all[index - 1]?.action;
  if (update.action === "set-current-schema" && previous === "add-schema") return { ...update, "schema-id": -1 };
  return update.action === "set-default-spec" && previous === "add-spec" ? { ...update, "spec-id": -1 } : update;
}
