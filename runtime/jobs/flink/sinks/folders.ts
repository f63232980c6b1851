/** The files of a sink folder. Flink overwrites only the partitions that get rows, so mtbin removes the others. */

import { UserError } from "../../../../core/errors.ts";
import { FIXED_SEMANTICS } from "../../../../core/types/semantics.ts";
import { compareValues } from "../../../../core/types/value.ts";
import type { PartitionSpec } from "../../../catalog/jobs/history.ts";
import type { MaterializedTable } from "../../../catalog/objects/definitions.ts";
import { toJson } from "../../../catalog/sqlite/plain-json.ts";
import type { ConnectorTable } from "../../../connectors/connector/connector.ts";
import { TableFolder } from "../../../connectors/filesystem/sink/table-folder.ts";
import { isNamedByFlink } from "../../../connectors/filesystem/table/flink-names.ts";
import { type ListedFile, listTable } from "../../../connectors/filesystem/table/listing.ts";
import { type Partition, partitionOf } from "../../../connectors/filesystem/table/partitions.ts";
import { fileSettingsOf } from "../../../connectors/filesystem/table/settings.ts";
import { ownedFiles, publishedEntries } from "../../../connectors/folders/published-files.ts";
import { checkSparesDataDirectory } from "../../../connectors/folders/roots.ts";
import type { ObjectStore } from "../../../connectors/stores/object-store.ts";
import { joinPath } from "../../../connectors/stores/paths.ts";
import { withStore } from "../../../connectors/stores/registry.ts";
import { tableClaimant } from "../../../ddl/sinks/written-folders.ts";
import { sinkTableOf } from "../../../options/connector-table.ts";
import type { Services } from "../../../services/services.ts";
import type { Machine } from "../../../system/machine.ts";
import { claimTableFolder } from "../../publish/folder-claims.ts";

/** By name, the partition of each visible file in the scope. One that fits no partition is in every scope, with null. */
export async function filesIn(
  machine: Machine,
  table: ConnectorTable,
  scope: readonly PartitionSpec[],
  timeZone: string,
): Promise<Map<string, string | null>> {
  const settings = { ...fileSettingsOf(table), choice: {} };
  const valuesOf = (file: ListedFile): Partition | undefined => {
    try {
      return file.name.split("/").length > table.partitionBy.length + 1
        ? undefined
        : partitionOf(file, settings, { ...FIXED_SEMANTICS, timeZone });
    } catch (error) {
      if (error instanceof UserError) return undefined;
      throw error;
    }
  };
  const files = new Map<string, string | null>();
  for (const file of (await listTable(settings, folderOf(machine, table).store, undefined, "may be missing")).files) {
    const values = valuesOf(file);
    const matches = (spec: PartitionSpec): boolean =>
      spec.every(([column, value]) => compareValues(values?.get(column) ?? null, value) === 0);
    if (!values || scope.some(matches)) files.set(file.name, values ? toJson([...values]) : null);
  }
  return files;
}

/** Those that the table has written, here or on Flink. mtbin sees Flink's only afterwards, and knows them by their names. */
export async function claimFiles(services: Services, table: MaterializedTable): Promise<Set<string>> {
  const { catalog, machine } = services;
  const { store, root } = folderOf(machine, sinkTableOf(table));
  const written = (await publishedEntries(store, root)).filter(isNamedByFlink);
  const claim = await claimTableFolder(services, tableClaimant(catalog, table), table.options, written);
  return new Set(await ownedFiles(store, root, claim));
}

/** Flink empties each partition that it overwrites, whoever's the files are. */
export async function checkOverwritable(
  services: Services,
  table: MaterializedTable,
  files: ReadonlyMap<string, string | null>,
): Promise<void> {
  const own = await claimFiles(services, table);
  const isExposed = (partition: string | null): boolean => partition !== null || table.partitionBy.length === 0;
  const [stranger] = files.entries().find(([name, partition]) => !own.has(name) && isExposed(partition)) ?? [];
  if (stranger === undefined) return;
  throw new UserError(
    `The file '${stranger}' in '${table.options.path}' is not the table's, and Flink would delete it. Move it away.`,
  );
}

/** Those of them that are the table's own. */
export async function removeFiles(
  services: Services,
  table: MaterializedTable,
  names: Iterable<string>,
): Promise<string[]> {
  const own = await claimFiles(services, table);
  const removals = [...names].filter((name) => own.has(name));
  const folder = await TableFolder.open(
    table.options.path,
    { writerId: table.id },
    withStore(services.machine, table.options),
  );
  await folder.publish({ removals, moves: [], successFiles: [] });
  return removals;
}

/** Flink makes one whenever it plans an overwrite, and removes it only if the job succeeds. */
export async function removeStagingFolders(machine: Machine, table: ConnectorTable): Promise<void> {
  const { store, root } = folderOf(machine, table);
  for (const { name } of await store.list(root)) {
    if (/^\.staging_\d+_[\da-f-]{36}$/.test(name)) await store.remove(joinPath(root, name));
  }
}

function folderOf(machine: Machine, { options }: ConnectorTable): { store: ObjectStore; root: string } {
  const files = withStore(machine, options);
  const root = files.store.resolve(options.path);
  checkSparesDataDirectory(files, options.path);
  return { store: files.store, root };
}
