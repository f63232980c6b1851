/** Asks an outside catalog what it holds, and brings mtbin's records of it up to date. */

import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import type { QualifiedName } from "../../../core/plan/catalog-view.ts";
import type { TableSchema } from "../../../core/plan/table-schema.ts";
import type { Catalog } from "../../catalog/catalog.ts";
import { isLive } from "../../catalog/jobs/job.ts";
import type { Namespace, Table } from "../../catalog/objects/definitions.ts";
import { toJson } from "../../catalog/sqlite/plain-json.ts";
import type { OutsideCatalog, OutsideTable } from "../../connectors/connector/outside-catalog.ts";
import { catalogTypeOf } from "../../connectors/registry.ts";
import type { Services } from "../../services/services.ts";
import { newId } from "../../system/ids.ts";
import { inParallel } from "../../system/parallel.ts";
import { defaultDatabaseOf } from "./default-database.ts";
import { addressOf, askOutside, isOverlay } from "./outside-tables.ts";

/** So many tables are described at once. */
const PARALLEL_QUESTIONS = 16;

export interface Questions {
  readonly tables: readonly (readonly [database: string, name: string])[];
  /** The databases whose tables are listed. Asking for any, or for none but with an empty list, also lists the databases. */
  readonly listed?: readonly string[] | "all";
  /** Whether each table that is listed is described too. */
  readonly describesListed?: boolean;
  /** The names that are about to be defined in mtbin. An overlay is not asked about them, and gives them up. */
  readonly claimed?: Questions["tables"];
}

export interface Survey {
  /** Undefined if they were not asked for. */
  readonly databases?: readonly string[];
  /** By database, the names of all its tables. */
  readonly listings: ReadonlyMap<string, readonly string[]>;
  readonly tables: readonly Finding[];
  readonly claimed?: Questions["tables"];
}

interface Finding {
  readonly database: string;
  readonly name: string;
  /** A text says why the table cannot be used. */
  readonly found: OutsideTable | string | undefined;
}

/** `recorded` are the databases that mtbin knows of, which are all that an overlay has. */
export function survey(
  services: Pick<Services, "machine">,
  namespace: Namespace,
  asked: Questions,
  recorded: readonly string[],
): Promise<Survey> {
  const overlays = catalogTypeOf(namespace.options)?.isOverlay;
  const claimed = overlays ? (asked.claimed ?? []) : [];
  const isAsked = ([database, name]: readonly string[]): boolean =>
    !overlays || (recorded.includes(database) && !claimed.some((one) => one[0] === database && one[1] === name));
  return askOutside(services, namespace, async (outside) => {
    const databases = asked.listed && (overlays ? recorded : await outside.databases());
    const listings = new Map<string, string[]>();
    for (const database of (asked.listed === "all" ? databases : asked.listed) ?? []) {
      listings.set(database, databases?.includes(database) ? await outside.tables(database) : []);
    }
    const listed = [...listings].flatMap(([database, names]) => names.map((name) => [database, name] as const));
    const names = [...asked.tables, ...(asked.describesListed ? listed : [])].filter(isAsked);
    const tables = await inParallel(names, PARALLEL_QUESTIONS, (name) => find(outside, ...name));
    return { databases: overlays ? undefined : databases, listings, tables, claimed };
  });
}

async function find(outside: OutsideCatalog, database: string, name: string): Promise<Finding> {
  const found = await outside.describe(database, name).catch(async (error: unknown) => {
    if (!(error instanceof UserError) || error instanceof UnreachableError) throw error;
    // It may be the name that is refused, or the caller.
    return (await outside.tables(database)).includes(name) ? messageOf(error) : undefined;
  });
  return { database, name, found };
}

/** What makes the records of the catalog agree with the survey, in order. Views and materialized tables stay as they are. */
export function corrections(catalog: Catalog, catalogName: string, found: Survey): (() => void)[] {
  const { objects } = catalog;
  const namespace = objects.catalog(catalogName);
  if (!namespace) return [];
  const known = objects.databaseNames(catalogName);
  const present = [...(found.databases ?? []), ...found.tables.flatMap((one) => (one.found ? one.database : []))];
  const missing = found.databases ? known.filter((name) => !present.includes(name)) : [];

  const findings = new Map<string, Finding>();
  const note = (finding: Finding): void => void findings.set(toJson([finding.database, finding.name]), finding);
  for (const [database, names] of [...found.listings, ...missing.map((name) => [name, []] as const)]) {
    const recorded = new Map(objects.inDatabase(catalogName, database).map((object) => [object.name[2], object]));
    for (const name of new Set(recorded.keys()).difference(new Set(names))) note({ database, name, found: undefined });
    for (const name of names) {
      const record = recorded.get(name);
      if (!record || (record.kind === "table" && record.outside?.isGone)) note({ database, name, found: UNDESCRIBED });
    }
  }
  found.tables.forEach(note);
  for (const [database, name] of found.claimed ?? []) {
    const { id } = objects.find([catalogName, database, name]) ?? {};
    // Anyone may have made the claim, so it must cost nobody anything.
    const isFree = id && !isUsed(catalog, id) && !catalog.users.grants().some(({ objectId }) => objectId === id);
    if (isFree) note({ database, name, found: undefined });
  }

  const removed = new Set<string>();
  const ofTables = [...findings.values()].flatMap(({ database, name, found }) => {
    const qualified: QualifiedName = [catalogName, database, name];
    const old = objects.find(qualified);
    if (old && !(old.kind === "table" && old.outside)) return [];
    if (found === undefined && !(old && isUsed(catalog, old.id))) {
      if (old) removed.add(old.id);
      return old ? () => objects.remove(old.id) : [];
    }
    const table = recordOf(catalog, qualified, old, found);
    // Those who use a table have planned for its formats, and another sample is no reason to change its columns.
    const isGuess =
      typeof found === "object" && (found.isGuessed || !Bun.deepEquals(readingOptions(old), readingOptions(table)));
    const isSettled = isGuess && old?.outside?.yields && !old.outside.problem && isUsed(catalog, old.id);
    return isSettled || Bun.deepEquals(old, table) ? [] : () => objects.put(table);
  });
  const isNeeded = (database: string): boolean =>
    database === defaultDatabaseOf(namespace) ||
    objects.inDatabase(catalogName, database).some(({ id }) => !removed.has(id));
  return [
    ...[...new Set(present).difference(new Set(known))].map(
      (name) => () => objects.putDatabase(catalogName, name, { options: {} }),
    ),
    ...ofTables,
    ...missing.filter((name) => !isNeeded(name)).map((name) => () => objects.removeDatabase(catalogName, name)),
  ];
}

/** A new version of a subject may bring the option that says which to write with, and is followed all the same. */
function readingOptions(table: Table | undefined): Table["options"] {
  return Object.fromEntries(
    Object.entries(table?.options ?? {}).filter(([key]) => !key.endsWith(".use-latest-version")),
  );
}

/** A listing gives only names. A statement that names the table asks for the rest first. */
const UNDESCRIBED = "Its catalog has yet to describe it.";

function isUsed({ objects, jobs }: Catalog, id: string): boolean {
  const isRead = jobs.reading(id).some((job) => isLive(job) || job.role === "keeps");
  return isRead || objects.dependantsOf(id).length + jobs.writing(id).length > 0;
}

function recordOf(catalog: Catalog, name: QualifiedName, old: Table | undefined, found: Finding["found"]): Table {
  const table: Table = old ?? {
    ...{ kind: "table", id: newId(), name, comment: null, dependencies: [], schema: { columns: [] }, partitionBy: [] },
    ...{ distribution: null, options: addressOf(catalog, name) ?? {}, layout: null, materialization: null },
  };
  const state = isOverlay(catalog, name[0]) ? { yields: true } : {};
  if (found === undefined) return { ...table, outside: { ...state, problem: "It has been dropped.", isGone: true } };
  if (typeof found === "string") return { ...table, outside: { ...state, problem: found } };
  return {
    ...table,
    comment: found.comment ?? table.comment,
    schema: withOwnParts(found.schema, table.schema),
    partitionBy: found.partitionBy,
    options: { ...(state.yields ? addressOf(catalog, name) : table.options), ...found.options },
    outside: state,
  };
}

/** Computed columns, metadata columns and a watermark are declared to mtbin, and the outside catalog knows none of them. */
function withOwnParts(found: TableSchema, old: TableSchema): TableSchema {
  const own = old.columns.filter(
    ({ kind, name }) => kind !== "physical" && !found.columns.some((column) => column.name === name),
  );
  const columns = [...found.columns];
  for (const column of own) columns.splice(old.columns.indexOf(column), 0, column);
  const watermark = columns.some(({ name }) => name === old.watermark?.column) ? old.watermark : found.watermark;
  return { ...found, columns, ...(watermark && { watermark }) };
}
