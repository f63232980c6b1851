/**
 * Materialized tables as resources, which a client lists, creates, reads, changes and drops with no statement. Each call
 * builds the syntax of the statement that it stands for, and needs the rights that this would.
 *
 * A client may leave a **note** with a table, such as its own spelling of the definition, which it expects to read back.
 * The note is kept with a digest of that definition, and so is known to be out of date once SQL has changed the table.
 */

import { UserError } from "../../core/errors.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { AlterMaterializedTable, CreateMaterializedTable } from "../../core/sql/ast/statement.ts";
import { NOWHERE, nameOf } from "../../core/sql/ast/synthetic.ts";
import type { MaterializedTableChange } from "../../core/sql/ast/table.ts";
import type { DefinitionRecord } from "../catalog/jobs/history.ts";
import { keepsSuspended } from "../catalog/jobs/job.ts";
import { fullName, isMaterialized, type MaterializedTable } from "../catalog/objects/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { keepingFileColumns } from "../ddl/changes/file-columns.ts";
import { alteredDefinition } from "../ddl/materialized/alterations.ts";
import { definitionOf } from "../ddl/materialized/definition.ts";
import { ownOptions } from "../ddl/tables/topic-tables.ts";
import { withoutSecrets } from "../execution/planning/secrets.ts";
import type { TableStatus } from "../jobs/status/status.ts";
import { newestVersion } from "../jobs/transitions/versions.ts";
import { checkSetting, overlaid } from "../options/settings.ts";
import { Planner, step } from "../planner/planner.ts";
import { authorize } from "../statements/context/authorize.ts";
import { shownCause, shownError } from "../statements/context/causes.ts";
import { type EngineParts, newContext, type StatementContext, statusesOf } from "../statements/context/context.ts";
import { defining } from "../statements/context/definitions.ts";
import { lookOutside } from "../statements/context/outside.ts";
import { evolve } from "../statements/ddl/evolve.ts";
import { createMaterializedTable } from "../statements/ddl/materialized.ts";
import { resume, suspend } from "../statements/ddl/refresh.ts";
import { execute } from "../statements/execute.ts";
import {
  bareDefinition,
  declaredParts,
  optionChanges,
  type TableParts,
  withParts,
  withSecretsKept,
} from "./table-parts.ts";

/** The catalog, the database or the table that was asked for does not exist, or the caller may not see it. */
export class MissingResourceError extends UserError {}

/** The table has changed since the client read it. */
export class StaleResourceError extends UserError {}

/** It has no secret. Its definition is that of the newest version, which may be being built. */
export interface TableResource extends Pick<TableStatus, "status" | "waitingFor" | "lastError"> {
  readonly id: string;
  readonly name: QualifiedName;
  readonly owner: string | null;
  /** It changes with the definition, the note and `isSuspended`. */
  readonly tag: string;
  readonly statement: string;
  readonly parts: TableParts;
  readonly note?: { readonly text: string; readonly isCurrent: boolean };
  readonly isSuspended: boolean;
  readonly isBuilding: boolean;
  /** Why the last version that was asked for could not be built. */
  readonly evolutionError?: string;
  readonly version: number;
  readonly newestVersion: number;
  readonly createdMs: number;
  readonly updatedMs: number;
}

export interface TableRequest {
  readonly parts: TableParts;
  readonly isSuspended?: boolean;
  readonly note: string;
  /** Where the query's short names are looked for. */
  readonly scope: readonly [catalog: string, database: string];
}

interface StoredNote {
  readonly text: string;
  readonly definitionDigest: string;
}

/** For one request, whose warnings it collects. */
export class TableResources {
  readonly warnings = new Set<string>();
  readonly #planner: Planner;

  constructor(
    private readonly parts: EngineParts,
    private readonly signal: AbortSignal,
  ) {
    this.#planner = new Planner(parts.workers.planning, "", signal);
  }

  /** Those in a catalog, or in one database of it, in the order of their names. */
  names([catalog, database]: readonly [string, string?]): QualifiedName[] {
    const {
      access,
      catalog: { objects },
    } = this.parts;
    this.#requireNamespace(catalog, database);
    const tables = objects.all().filter(isMaterialized);
    return tables.flatMap((table) =>
      table.name[0] === catalog && (database ?? table.name[1]) === table.name[1] && access.sees(table)
        ? [table.name]
        : [],
    );
  }

  read(name: QualifiedName): Promise<TableResource> {
    return this.#planner.settle(() => this.#resourceOf(this.#require(name)));
  }

  /** It leaves out any that has been dropped meanwhile. */
  readAll(names: readonly QualifiedName[]): Promise<TableResource[]> {
    return this.#planner.settle(() =>
      names.flatMap((name) => this.#find(name) ?? []).map((one) => this.#resourceOf(one)),
    );
  }

  /** The oldest first, with no secret. */
  versions(name: QualifiedName): Promise<DefinitionRecord[]> {
    return this.#planner.settle(() =>
      this.parts.catalog.history
        .definitions(this.#require(name).id)
        .map((record) => ({ ...record, statement: step("definitionWithoutSecrets", record.statement) })),
    );
  }

  async create(name: QualifiedName, request: TableRequest, settings: Options): Promise<void> {
    for (const [key, value] of Object.entries(settings)) {
      const warning = checkSetting(key, value);
      if (warning) this.warnings.add(warning);
    }
    const definition = withParts(bareDefinition(request.parts.query ?? ""), request.parts);
    const statement: CreateMaterializedTable = {
      ...{ kind: "createMaterializedTable", name: nameOf(name), span: NOWHERE },
      ...{ ifNotExists: false, orAlter: false, definition },
    };
    await this.#run(request.scope, overlaid(this.parts.defaultSettings, settings), async (context) => {
      await lookOutside(context, statement);
      await defining(context, () => {
        this.#requireNamespace(name[0], name[1]);
        authorize(context, statement);
        return createMaterializedTable(context, statement, (table) => {
          const { jobs } = context.catalog;
          if (request.isSuspended) for (const { id } of jobs.refreshing(table.id)) jobs.setStatus(id, "SUSPENDED");
          this.#putNote(table, request.note);
        });
      });
    });
  }

  /** `tag` is that of the resource from which the request was made. A definition that is refused changes nothing. */
  async update(name: QualifiedName, tag: string, { parts, isSuspended, note, scope }: TableRequest): Promise<void> {
    const alter = (change: MaterializedTableChange): AlterMaterializedTable => ({
      ...{ kind: "alterMaterializedTable", name: nameOf(name), span: NOWHERE },
      ...{ ifExists: false, change },
    });
    const redefinition =
      parts.query === undefined ? undefined : ({ kind: "redefine", definition: bareDefinition(parts.query) } as const);
    const { settings } = newestVersion(this.parts, this.#require(name)).materialization;
    await this.#run(scope, settings, async (context) => {
      const statement = alter(redefinition ?? { kind: "suspend" });
      if (redefinition) await lookOutside(context, statement);
      await defining(context, async () => {
        const { catalog, planner, resolver, binding } = context;
        const table = this.#require(name);
        const newest = newestVersion(context, table);
        authorize(context, statement);
        if ((await planner.settle(() => this.#resourceOf(table))).tag !== tag) {
          throw new StaleResourceError(
            `'${name[2]}' has changed since it was read. Read it again, and then change it.`,
          );
        }
        const current = ownOptions(catalog, newest);
        const options = parts.options && withSecretsKept(parts.options, current);
        for (const change of options ? optionChanges(current, options) : []) authorize(context, alter(change));
        const isRedefined = Object.values(parts).some((part) => part !== undefined);
        if (isRedefined) {
          const base = await planner.settle(() =>
            redefinition
              ? keepingFileColumns(resolver, newest, () => alteredDefinition(binding, newest, redefinition))
              : definitionOf(newest),
          );
          await evolve(context, table, withParts(base, { ...parts, options }), newest.materialization.settings);
        }
        await catalog.commit(() => this.#putNote(newestVersion(context, this.#require(name)), note));
        await this.#steer(context, table, isSuspended, isRedefined);
      });
    });
  }

  async drop(name: QualifiedName): Promise<void> {
    this.#require(name);
    const flags = { temporary: false, ifExists: false, cascade: false };
    await this.#run([name[0], name[1]], this.parts.defaultSettings, (context) =>
      execute(context, { kind: "drop", object: "materializedTable", name: nameOf(name), span: NOWHERE, ...flags }),
    );
  }

  /** A table that has failed, and is asked to run as it is, tries again. */
  async #steer(
    context: StatementContext,
    table: MaterializedTable,
    suspends: boolean | undefined,
    isRedefined: boolean,
  ): Promise<void> {
    const isSuspended = this.#isSuspended(table);
    const retries = !isRedefined && context.catalog.jobs.writing(table.id).some(({ status }) => status === "FAILED");
    if (suspends && !isSuspended) await suspend(context, table);
    else if (suspends === false && (isSuspended || retries)) await resume(context, table, []);
    else if (!isRedefined) await context.supervisor.forgetFailure(table.id);
  }

  async #run(
    [catalog, database]: TableRequest["scope"],
    settings: Options,
    work: (context: StatementContext) => Promise<unknown>,
  ): Promise<void> {
    const options = { signal: this.signal, planner: this.#planner, warn: (text: string) => this.warnings.add(text) };
    const context = newContext(this.parts, { catalog, database, settings, temporary: new Map() }, options);
    await work(context).catch((error: unknown) => Promise.reject(shownError(context, error)));
  }

  #resourceOf(table: MaterializedTable): TableResource {
    const { parts } = this;
    const { objects, jobs, history } = parts.catalog;
    const { id, name } = table;
    const newest = newestVersion(parts, table);
    const statement = step("definitionWithoutSecrets", newest.materialization.statement);
    const query = step("printQuery", step("storedDefinition", statement).query);
    const { status, waitingFor, lastError } = statusesOf(parts).of(table);
    const note: StoredNote | null = JSON.parse(objects.noteOf(id) ?? "null");
    const times = history.definitions(id).map(({ createdMs }) => createdMs);
    const isSuspended = this.#isSuspended(table);
    const tag = Bun.hash(
      JSON.stringify([id, newest.materialization.version, statement, isSuspended, note?.text]),
    ).toString(36);
    return {
      ...{ id, name, owner: objects.ownerOf(id), tag, statement, status, waitingFor },
      parts: { ...declaredParts(newest), query, options: withoutSecrets(ownOptions(parts.catalog, newest)) },
      note: note ? { text: note.text, isCurrent: note.definitionDigest === digestOf(newest) } : undefined,
      isSuspended,
      isBuilding: jobs.building(id) !== undefined,
      lastError: shownCause(parts, id, lastError),
      evolutionError: shownCause(parts, id, jobs.serving(id)?.evolutionError ?? undefined),
      version: table.materialization.version,
      newestVersion: newest.materialization.version,
      createdMs: times[0],
      updatedMs: times[times.length - 1],
    };
  }

  #isSuspended({ id }: MaterializedTable): boolean {
    return this.parts.catalog.jobs.refreshing(id).some(keepsSuspended);
  }

  #putNote(table: MaterializedTable, text: string): void {
    const note: StoredNote = { text, definitionDigest: digestOf(table) };
    this.parts.catalog.objects.putNote(table.id, JSON.stringify(note));
  }

  #find(name: QualifiedName): MaterializedTable | undefined {
    const object = this.parts.catalog.objects.find(name);
    return object && isMaterialized(object) && this.parts.access.sees(object) ? object : undefined;
  }

  #require(name: QualifiedName): MaterializedTable {
    this.#requireNamespace(name[0], name[1]);
    const table = this.#find(name);
    if (table) return table;
    const caveat = this.parts.access.isAdmin ? "" : " on which you have a grant";
    throw new MissingResourceError(`There is no materialized table ${fullName(name)}${caveat}.`);
  }

  #requireNamespace(catalog: string, database: string | undefined): void {
    const { objects } = this.parts.catalog;
    if (!objects.catalog(catalog)) throw new MissingResourceError(`The catalog '${catalog}' does not exist.`);
    if (database === undefined || objects.namespace(catalog, database)) return;
    throw new MissingResourceError(`The database '${database}' does not exist in the catalog '${catalog}'.`);
  }
}

function digestOf({ materialization }: MaterializedTable): string {
  return Bun.SHA256.hash(materialization.statement, "base64");
}
