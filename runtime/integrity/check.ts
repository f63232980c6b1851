/** `mtbin check`. It only reads, so a server may be running. */

import { messageOf } from "../../core/errors.ts";
import { isMaterialized } from "../catalog/objects/definitions.ts";
import { loadFunctions } from "../functions/load.ts";
import { KEEP_PREVIOUS_KEY } from "../options/settings.ts";
import type { Services } from "../services/services.ts";
import { DamagedError } from "../system/errors.ts";
import { type Comparison, compareWithQuery } from "./compare.ts";
import { type Recorded, Records } from "./records.ts";
import { copyOfLogged } from "./saved.ts";

export interface CheckOptions {
  /** Also computes each materialized table again. */
  readonly deep?: boolean;
  /** These two mean what they do for `Engine.open`. */
  readonly workingDirectory?: string;
  readonly functions?: Parameters<typeof loadFunctions>[0];
}

type CheckRequest = CheckOptions & Pick<Services, "remote">;

export interface CheckReport {
  readonly files: number;
  /** The size of the files, and of the rows and state that the catalog holds itself. */
  readonly bytes: number;
  /** Sentences that each name what is damaged. */
  readonly damage: readonly string[];
  /** Only a deep check fills this. */
  readonly tables: readonly Comparison[];
}

/** A running server may remove a file before it is read. */
const TRIES = 3;

const REMEDIES: Readonly<Record<Recorded["remedy"], string>> = {
  rebuild: "which a REBUILD makes again from its sources",
  backup: "which only a backup can bring back",
  release: `which only a ROLLBACK needs, and which goes if you set the table's option '${KEEP_PREVIOUS_KEY}' = '0'`,
};

const JSON_COLUMNS = `SELECT tables.name AS owner, columns.name FROM sqlite_schema tables, pragma_table_info(tables.name) columns
                      WHERE tables.type = 'table' AND columns.name IN ('json', 'progress')`;

export async function checkFolder(folder: string, options: CheckRequest): Promise<CheckReport> {
  try {
    using copy = await copyOfLogged(folder, options.workingDirectory);
    const read = copy?.read ?? ((): Records => new Records(folder, options.workingDirectory));
    using records = read();
    requireReadable(records);
    return await checkFiles(records, read, options);
  } catch (error) {
    if (error instanceof DamagedError) return { files: 0, bytes: 0, damage: [error.message], tables: [] };
    throw error;
  }
}

async function checkFiles(records: Records, read: () => Records, options: CheckRequest): Promise<CheckReport> {
  const all = records.all();
  const suspects = all.flatMap((one) => {
    const problem = problemWith(records, one);
    return problem ? [{ file: one.stored.file, problem }] : [];
  });
  using later = suspects.length > 0 ? read() : undefined;
  const remaining = later?.files();
  return {
    files: records.files().size,
    bytes: all.reduce((sum, { stored }) => sum + stored.bytes, 0),
    damage: suspects.flatMap(({ file, problem }) => (file === null || remaining?.has(file) ? problem : [])),
    tables: options.deep ? await compareAll(records, read, options) : [],
  };
}

/** A checksum only shows that a record is as it was written, and not that it can be read. */
export function requireReadable({ catalog }: Records): void {
  try {
    if (catalog.all("PRAGMA foreign_key_check").length > 0) throw new Error("a record refers to one that is missing");
    for (const { owner, name } of catalog.all<{ owner: string; name: string }>(JSON_COLUMNS)) {
      const records = catalog.all<{ json: string }>(`SELECT ${name} AS json FROM ${owner}`);
      for (const { json } of records) catalog.parse(json, JSON.parse);
    }
    catalog.objects.all();
    catalog.jobs.all();
    for (const owner of catalog.segments.owners()) catalog.segments.recorded(owner);
  } catch (error) {
    throw error instanceof DamagedError ? error : catalog.damaged(messageOf(error));
  }
}

function problemWith(records: Records, { stored, owner, remedy }: Recorded): string | undefined {
  try {
    records.load(stored);
    return undefined;
  } catch (error) {
    const problem = error instanceof DamagedError ? error.message : `Cannot read a file: ${messageOf(error)}.`;
    return `${problem} It holds ${owner}, ${REMEDIES[remedy]}.`;
  }
}

async function compareAll(first: Records, read: () => Records, options: CheckRequest): Promise<Comparison[]> {
  const functions = await loadFunctions(options.functions);
  const comparisons: Comparison[] = [];
  for (const { id } of first.catalog.objects.all().filter(isMaterialized)) {
    for (let tries = 1; ; tries++) {
      using records = read();
      records.catalog.functions = functions;
      const table = records.catalog.objects.byId(id);
      if (!table || !isMaterialized(table)) break;
      const comparison = await compareWithQuery(records, table, options.remote);
      if (comparison.verdict === "unreadable" && tries < TRIES) continue;
      comparisons.push(comparison);
      break;
    }
  }
  return comparisons;
}
