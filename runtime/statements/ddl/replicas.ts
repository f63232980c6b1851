/** What statements ask of Postgres for the tables that follow it. Everything that changes the server is left to the slot's job. */

import { messageOf, UserError } from "../../../core/errors.ts";
import type { Inferred } from "../../../core/formats/inference.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import {
  declarationOf,
  isReplica,
  type ReplicaTable,
  replicasOnSlot,
  slotJobIdOf,
} from "../../catalog/jobs/replicas.ts";
import type { CatalogObject } from "../../catalog/objects/definitions.ts";
import type { Options } from "../../connectors/connector/connector.ts";
import { Connection } from "../../connectors/database/connection.ts";
import { fieldsOfSource, keyOfSource, problemOf } from "../../connectors/postgres-cdc/fitness.ts";
import { checkPublishable, checkServer } from "../../connectors/postgres-cdc/readiness.ts";
import { checkCdcOptions, replicaSettingsOf, slotSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { findSources, type SourceTable } from "../../connectors/postgres-cdc/source-tables.ts";
import { untilAborted } from "../../system/locks.ts";
import type { StatementContext } from "../context/context.ts";
import { awaitSnapshots } from "../query/whole-transactions.ts";

/** The source's columns unless some are declared, and its key if those include it. */
export async function inferReplica(
  context: StatementContext,
  options: Options,
  declared: readonly string[],
): Promise<Inferred> {
  checkCdcOptions(options);
  const [settings, name] = [slotSettingsOf(options), replicaSettingsOf(options)];
  await using connection = await Connection.open(settings.address, context.machine);
  const [source] = await findSources(connection, settings.publication, [name]);
  if (!source) throw new UserError(problemOf({ ...name, fields: [], key: [] }, source, settings) as string);
  return inferredFrom(context, source, declared);
}

export function inferredFrom(
  { warn }: StatementContext,
  source: SourceTable,
  declared: readonly string[] = [],
): Inferred {
  const key = keyOfSource(source);
  const fields = declared.length > 0 ? [] : fieldsOfSource(source);
  for (const { name, isGenerated } of declared.length > 0 ? [] : source.columns) {
    if (isGenerated)
      warn(
        `The column ${quoteName(name)} of '${source.name}' is left out, as Postgres sends no changes of a generated column.`,
      );
  }
  const names = [...declared, ...fields.map(({ name }) => name)];
  return { fields, key: key.every((name) => names.includes(name)) ? key : [], options: {} };
}

/** Throws unless these tables, which name one slot, can be followed. It does nothing for others. */
export async function checkReplicas(context: StatementContext, objects: readonly CatalogObject[]): Promise<void> {
  const { catalog, machine } = context;
  const tables = objects.filter(isReplica);
  if (tables.length === 0) return;
  const jobId = slotJobIdOf(tables[0]);
  const settings = slotSettingsOf(tables[0].options);
  const other = replicasOnSlot(catalog, jobId).find(({ id }) => !tables.some((table) => table.id === id));
  const differing =
    other &&
    !catalog.objects.byId(tables[0].id) &&
    SHARED_OPTIONS.find((key) => other.options[key] !== tables[0].options[key]);
  if (differing) {
    throw new UserError(
      `The tables on a slot are read together, so the option '${differing}' must be as for '${other.name[2]}'.`,
    );
  }
  await using connection = await Connection.open(settings.address, machine);
  await checkServer(connection, settings, machine, catalog.jobs.statusOf(jobId) !== undefined, context.warn);
  const sources = await findSources(connection, settings.publication, tables.map(declarationOf));
  const problem = tables.map((table, index) => problemOf(declarationOf(table), sources[index], settings)).find(Boolean);
  if (problem) throw new UserError(problem);
  await checkPublishable(connection, settings, sources as SourceTable[]);
}

const SHARED_OPTIONS = [
  "username",
  "debezium.publication.name",
  "debezium.database.sslmode",
  "debezium.database.sslrootcert",
];

/** A table that takes no snapshot must have every change that is made after its CREATE has returned. */
export function awaitStart(context: StatementContext, objects: readonly CatalogObject[]): Promise<void> {
  const startsNow = ({ options }: ReplicaTable): boolean => replicaSettingsOf(options).startup === "latest-offset";
  const tables = objects.filter(isReplica).filter(startsNow);
  return awaitSnapshots(
    context,
    tables.map(({ id }) => id),
  );
}

/** For tables that have been dropped. */
export async function awaitSlotRelease(context: StatementContext, dropped: readonly CatalogObject[]): Promise<void> {
  const { catalog, supervisor, signal, warn } = context;
  for (const [jobId, [{ options }]] of Map.groupBy(dropped.filter(isReplica), slotJobIdOf)) {
    const controller = supervisor.controllerOf(jobId);
    if (!controller || replicasOnSlot(catalog, jobId).length > 0) continue;
    await untilAborted(controller.settle(), signal).catch((error) =>
      warn(
        `The slot '${options["slot.name"]}' is not dropped yet, and Postgres keeps its WAL until it is. ` +
          `mtbin goes on trying until STOP JOB '${jobId}'. ${messageOf(error)}`,
      ),
    );
  }
}
