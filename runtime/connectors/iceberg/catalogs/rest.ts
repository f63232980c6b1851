/** A REST catalog. Its server keeps the names and writes the metadata, and mtbin reads and writes the other files itself. */
import type { ConnectorTable } from "../../connector/connector.ts";
import type { Warehouse } from "../../lake/contract/format.ts";
import type { LakeTable } from "../../lake/contract/table.ts";
import { newMetadata, VERSION_KEY } from "../metadata/evolution.ts";
import { currentSchemaOf, defaultSpecOf } from "../metadata/json.ts";
import { TableFolders } from "../table/folders.ts";
import { neededBy } from "../table/reach.ts";
import { icebergTable } from "../table/table.ts";
import { Status } from "./rest-client.ts";
import { type Connection, loadVersion } from "./rest-versions.ts";

/** It joins the levels of a namespace in a path. In a database's name a dot does. */
const LEVEL_SEPARATOR = "\x1f";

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
