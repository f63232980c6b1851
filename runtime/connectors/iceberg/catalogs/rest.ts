/** A REST catalog. Its server keeps the names and writes the metadata, and mtbin reads and writes the other files itself. */
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { Warehouse } from "../../lake/contract/format.ts";
import type { LakeTable } from "../../lake/contract/table.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { withStore } from "../../stores/registry.ts";
import { newMetadata, VERSION_KEY } from "../metadata/evolution.ts";
import { currentSchemaOf, currentSnapshotOf, defaultSpecOf, type Metadata, readMetadata } from "../metadata/json.ts";
import type { Update } from "../metadata/updates.ts";
import { TableFolders } from "../table/folders.ts";
import { neededBy } from "../table/reach.ts";
import { icebergTable } from "../table/table.ts";
import type { TableVersion } from "../table/version.ts";
import { type Answer, type RestClient, Status } from "./rest-client.ts";

/** It joins the levels of a namespace in a path. In a database's name a dot does. */
const LEVEL_SEPARATOR = "\x1f";
const KEY_OPTION = /^s3\.(?:access|secret|session)/;

interface LoadedTable {
  readonly "metadata-location"?: string;
  readonly metadata: unknown;
  readonly config?: Options;
  readonly "storage-credentials"?: readonly { readonly prefix: string; readonly config: Options }[];
}

interface Connection {
  readonly client: RestClient;
  readonly options: Options;
  readonly machine: Machine;
}

export class RestWarehouse implements Warehouse {
  readonly dropsWithoutRemoving = true;

  constructor(private readonly connection: Connection) {}

  /** A namespace inside another is named with a dot between them. */
  async databases(parent: readonly string[] = []): Promise<string[]> {
    const query = { parent: parent.length > 0 ? parent.join(LEVEL_SEPARATOR) : undefined };
    const found = await this.#pages<string[]>(["namespaces"], "namespaces", query);
    const inner = found.filter(
      (levels) => levels.length > parent.length && parent.every((level, index) => levels[index] === level),
    );
    return (
      await Array.fromAsync(inner, async (levels) => [levels.join("."), ...(await this.databases(levels))])
    ).flat();
  }

  async createDatabase(name: string): Promise<void> {
    const { client } = this.connection;
    // A user may have the right to create tables in it, and none to create namespaces.
    if ((await client.request(pathOf(name), { expected: [Status.NotFound] })).status !== Status.NotFound) return;
    await client.request(["namespaces"], {
      method: "POST",
      body: { namespace: name.split("."), properties: {} },
      expected: [Status.Conflict],
    });
  }

  async dropDatabase(name: string): Promise<void> {
    await this.connection.client.request(pathOf(name), { method: "DELETE", expected: [Status.NotFound] });
  }

  async tables(database: string): Promise<string[]> {
    return (await this.#pages<{ name: string }>([...pathOf(database), "tables"], "identifiers")).map(
      ({ name }) => name,
    );
  }

  async load(database: string, name: string): Promise<LakeTable | undefined> {
    const version = await loadVersion(this.connection, pathOf(database, name));
    return version && icebergTable(version, this.connection.machine.clock);
  }

  async create(database: string, shape: ConnectorTable): Promise<LakeTable | undefined> {
    const metadata = newMetadata(shape, "", 0);
    const properties = { ...metadata.properties, [VERSION_KEY]: String(metadata["format-version"]) };
    const body = {
      name: shape.name,
      schema: currentSchemaOf(metadata),
      "partition-spec": defaultSpecOf(metadata),
      properties,
    };
    const { status } = await this.connection.client.request([...pathOf(database), "tables"], {
      method: "POST",
      body,
      expected: [Status.Conflict],
    });
    return status === Status.Conflict ? undefined : this.load(database, shape.name);
  }

  async drop(database: string, name: string, isOurs: (path: string) => boolean): Promise<void> {
    const path = pathOf(database, name);
    const version = await loadVersion(this.connection, path);
    await this.connection.client.request(path, {
      method: "DELETE",
      query: { purgeRequested: "false" },
      expected: [Status.NotFound],
    });
    if (!version) return;
    // Another table may lie in the same folder, so only the files that this one names are removed.
    const files = await neededBy(version.store, version.metadata.snapshots);
    await new TableFolders(version.store, version.metadata).remove([...files].filter(isOurs));
  }

  async #pages<Item>(
    path: readonly string[],
    member: string,
    query: Readonly<Record<string, string | undefined>> = {},
  ): Promise<Item[]> {
    const { client } = this.connection;
    const items: Item[] = [];
    let pageToken: string | undefined;
    do {
      // A server that has no nested namespaces may refuse to look for them.
      const expected = query.parent ? [Status.NotFound, Status.BadRequest] : path.length > 1 ? [Status.NotFound] : [];
      const answer = await client.request(path, { query: { ...query, pageToken }, expected });
      if (expected.includes(answer.status)) return items;
      const page = client.json<Record<string, Item[] | undefined> & { "next-page-token"?: string | null }>(answer);
      items.push(...(page[member] ?? []));
      pageToken = page["next-page-token"] || undefined;
    } while (pageToken !== undefined);
    return items;
  }
}

function pathOf(database: string, name?: string): string[] {
  return ["namespaces", database.replaceAll(".", LEVEL_SEPARATOR), ...(name === undefined ? [] : ["tables", name])];
}

/** Undefined if there is no such table. It gives `known` back if nothing has changed. */
async function loadVersion(
  connection: Connection,
  path: readonly string[],
  known?: RestVersion,
): Promise<RestVersion | undefined> {
  const { client, options } = connection;
  const hasKeys = Object.keys(options).some((key) => KEY_OPTION.test(key));
  const headers = {
    ...(!hasKeys && { "x-iceberg-access-delegation": "vended-credentials" }),
    ...(known?.etag && { "if-none-match": known.etag }),
  };
  const answer = await client.request(path, { headers, expected: [Status.NotFound, Status.NotModified] });
  if (answer.status === Status.NotFound) return undefined;
  if (known && (answer.status === Status.NotModified || answer.text === known.text)) return known;
  const loaded = client.json<LoadedTable>(answer);
  const metadata = readMetadata(() => loaded.metadata, `from ${client.uri}`);
  const vended = loaded["storage-credentials"]
    ?.filter(({ prefix }) => metadata.location.startsWith(prefix))
    .sort((a, b) => b.prefix.length - a.prefix.length);
  const advised = Object.entries({ ...(await client.config()), ...loaded.config, ...vended?.[0]?.config })
    // Only an admin's own options may name a variable of the environment.
    .filter(([key, value]) => !(hasKeys && KEY_OPTION.test(key)) && !String(value).includes("${"));
  const all: Options = { ...Object.fromEntries(advised), ...options };
  const storeOptions = { ...(all["client.region"] && { "s3.region": all["client.region"] }), ...all };
  const isSame = known && known.location === loaded["metadata-location"];
  if (isSame && Bun.deepEquals(known.storeOptions, storeOptions)) return known;
  return new RestVersion(connection, path, storeOptions, metadata, loaded["metadata-location"], answer);
}

class RestVersion implements TableVersion {
  readonly store: ObjectStore;
  readonly text: string | undefined;
  /** Keys that the server has lent expire, and only a whole answer brings new ones. */
  readonly etag: string | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly path: readonly string[],
    readonly storeOptions: Options,
    readonly metadata: Metadata,
    readonly location: string | undefined,
    answer?: Answer,
  ) {
    this.store = withStore(connection.machine, storeOptions, metadata.location).store;
    this.text = answer?.text;
    this.etag = storeOptions["s3.session-token"] === connection.options["s3.session-token"] ? answer?.etag : undefined;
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
        this.storeOptions,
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
