/**
 * Names to catalog objects, for the binder and for statements. It remembers where each table's rows come from.
 * It finds only what its caller may see, and resolves only what its caller may read.
 */

import type { Batch } from "../../core/batch/batch.ts";
import { didYouMean, UserError } from "../../core/errors.ts";
import type { UserSignature } from "../../core/functions/calls/user.ts";
import { OptionReader } from "../../core/option-reader.ts";
import type {
  CatalogQuery,
  CatalogTable,
  CatalogView,
  FileRequest,
  QualifiedName,
} from "../../core/plan/catalog-view.ts";
import type { Plan } from "../../core/plan/nodes/plan.ts";
import { ROWTIME } from "../../core/plan/nodes/relation.ts";
import { lookupsOf, relationReads } from "../../core/plan/reads.ts";
import type { Field } from "../../core/types/sql-type.ts";
import { Access, DeniedError } from "../access/access.ts";
import type { Catalog } from "../catalog/catalog.ts";
import type { Source } from "../catalog/jobs/program.ts";
import {
  type CatalogObject,
  checkUsable,
  connectorTableOf,
  fullName,
  isGone,
  isRelation,
  type Routine,
  readSchemaOf,
  type Table,
  type View,
} from "../catalog/objects/definitions.ts";
import { idOfPath } from "../catalog/objects/path-ids.ts";
import { filedParts, signatureOf } from "../catalog/objects/routines.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { readWatermarkOptions, WATERMARK_PREFIX } from "../connectors/connector/watermark-options.ts";
import { formatOfName } from "../connectors/filesystem/source/path-layout.ts";
import { sourceOf } from "../connectors/registry.ts";
import { sourceOptionsOf } from "../options/connector-table.ts";
import { runsOnFlink } from "../options/engine.ts";
import { keepsHistory, ROWTIME_TYPE } from "../storage/tables/layout.ts";
import { FileTables } from "./file-tables.ts";

/** A query can also read rows that were made for it: those of `information_schema`. */
export type QuerySource = Source | { readonly kind: "rows"; readonly batch: Batch };

export const DEFAULT_CATALOG = "default_catalog";
export const DEFAULT_DATABASE = "default_database";
export const INFORMATION_SCHEMA = "information_schema";

export interface SystemView {
  readonly fields: readonly Field[];
  /** With a row time after the fields. */
  batch(): Batch;
}

/** By name. They are made when they are asked for, as few statements read one. */
export type SystemViews = () => ReadonlyMap<string, SystemView>;

/** Where a short name is looked for. */
export interface NameScope {
  readonly catalog: string;
  readonly database: string;
  /** By full name. They hide lasting objects. */
  readonly temporary: ReadonlyMap<string, CatalogObject>;
}

/** Reads of one table with different hints are different relations. */
export function relationIdOf(tableId: string, hints: Options): string {
  return Object.keys(hints).length > 0 ? `${tableId} ${JSON.stringify(Object.entries(hints).sort())}` : tableId;
}

export function redefinedError({ kind, name }: CatalogObject): UserError {
  return new UserError(`The ${kind} '${name[2]}' has been dropped or redefined. Run the query again.`);
}

export class Resolver implements CatalogView {
  /** Of what was resolved, through views too. */
  readonly transient: string[] = [];
  /** Every table and view that was resolved, as far as it decides what a query over it gives. */
  readonly shapes: unknown[] = [];
  /** By full name, definitions to use in place of the catalog's: those that a statement is about to record. */
  readonly overrides = new Map<string, CatalogObject>();
  /** The tables, inside views too, of the plans whose sources have been asked for in order to run them. */
  readonly readTableIds = new Set<string>();
  /** By id, the lasting objects that were resolved. */
  readonly #checked = new Map<string, CatalogObject>();
  /** The ids of the paths that its caller has named. */
  readonly #paths = new Set<string>();
  readonly #signatures = new Map<Routine, UserSignature>();
  readonly #sources = new Map<string, QuerySource>();

  constructor(
    private readonly catalog: Catalog,
    private readonly scope: NameScope,
    readonly systemViews: SystemViews = () => new Map(),
    private readonly access = Access.of(catalog, null),
    private readonly warn: (warning: string) => void = () => {},
    readonly files = new FileTables(),
  ) {}

  /** For stored text, whose names are all qualified, and were checked when it was written. */
  static over(catalog: Catalog, overrides: readonly CatalogObject[] = []): Resolver {
    const resolver = new Resolver(catalog, {
      catalog: DEFAULT_CATALOG,
      database: DEFAULT_DATABASE,
      temporary: new Map(),
    });
    for (const object of overrides) resolver.overrides.set(fullName(object.name), object);
    return resolver;
  }

  get database(): string {
    return this.scope.database;
  }

  userFunction(parts: readonly string[]): UserSignature | undefined {
    return this.#function(parts, (name) => {
      const object = this.find(name);
      if (object) this.#check(object);
      return object;
    });
  }

  /** A plug-in's function comes before the catalog's. */
  #function(
    parts: readonly string[],
    find: (name: QualifiedName) => CatalogObject | undefined,
  ): UserSignature | undefined {
    const plugged = parts.length === 1 ? this.catalog.functions?.find(parts[0]) : undefined;
    const object = plugged ? undefined : find(this.qualify(filedParts(parts)));
    const declared = object?.kind === "function" ? this.signatureOf(object) : plugged;
    if (declared) this.shapes.push([declared.name, declared.version]);
    return declared;
  }

  signatureOf(routine: Routine): UserSignature {
    return this.#signatures.getOrInsertComputed(routine, () => signatureOf(routine, this.#calleesOf(routine)));
  }

  #calleesOf(object: CatalogObject): UserSignature[] {
    return this.#routinesOf(object).map((routine) => this.signatureOf(routine));
  }

  /** A definition is bound by their ids to the functions that it named, so no temporary one can take their place. */
  #routinesOf({ dependencies }: CatalogObject): Routine[] {
    const known = [...this.overrides.values(), ...this.scope.temporary.values()];
    return dependencies
      .map((id) => known.find((one) => one.id === id) ?? this.catalog.objects.byId(id))
      .filter((object) => object?.kind === "function");
  }

  qualify(parts: readonly string[]): QualifiedName {
    if (parts.length > 3) throw new UserError(`The name ${fullName(parts)} has more than three parts.`);
    const [name, database = this.scope.database, catalog = this.scope.catalog] = parts.toReversed();
    return [catalog, database, name];
  }

  find(name: QualifiedName): CatalogObject | undefined {
    const temporary = this.scope.temporary.get(fullName(name));
    if (temporary) return temporary;
    const lasting = this.overrides.get(fullName(name)) ?? this.catalog.objects.find(name);
    return lasting && this.access.sees(lasting) ? lasting : undefined;
  }

  isTemporary(object: CatalogObject): boolean {
    return this.scope.temporary.get(fullName(object.name))?.id === object.id;
  }

  require(name: QualifiedName, noun = "table"): CatalogObject {
    const object = this.find(name);
    if (object) return object;
    const [catalog, database] = name;
    this.requireDatabase(catalog, database);
    const others = noun === "function" ? this.functionsIn(catalog, database) : this.objectsIn(catalog, database);
    const names = others.map((one) => one.name[2]);
    const problem = `The ${noun} '${name[2]}' does not exist in ${fullName([catalog, database])}`;
    const advice = formatOfName(name[2]) ? ` A path takes single quotes: '${name[2]}'.` : didYouMean(name[2], names);
    if (this.access.isAdmin) throw new UserError(`${problem}.${advice}`, undefined, { condition: "unknownTable" });
    throw new DeniedError(`${problem}, or the user '${this.access.user}' has no grant on it.${advice}`);
  }

  requireCatalog(name: string): void {
    const { objects } = this.catalog;
    if (objects.catalog(name)) return;
    throw new UserError(`The catalog '${name}' does not exist.${didYouMean(name, objects.catalogNames())}`);
  }

  requireDatabase(catalog: string, name: string): void {
    const { objects } = this.catalog;
    if (objects.namespace(catalog, name)) return;
    this.requireCatalog(catalog);
    const advice = didYouMean(name, [...objects.databaseNames(catalog), INFORMATION_SCHEMA]);
    throw new UserError(`The database '${name}' does not exist in the catalog '${catalog}'.${advice}`, undefined, {
      condition: "unknownDatabase",
    });
  }

  /** The tables and views. */
  objectsIn(catalog: string, database: string): (Table | View)[] {
    return this.#allIn(catalog, database).filter(isRelation);
  }

  functionsIn(catalog: string, database: string): Routine[] {
    return this.#allIn(catalog, database).filter((object) => object.kind === "function");
  }

  #allIn(catalog: string, database: string): CatalogObject[] {
    const temporary = [...this.scope.temporary.values()].filter(
      ({ name }) => name[0] === catalog && name[1] === database,
    );
    const lasting = this.catalog.objects
      .inDatabase(catalog, database)
      .filter((object) => this.access.sees(object) && !isGone(object));
    return [...temporary, ...lasting.filter(({ name }) => !this.scope.temporary.has(fullName(name)))];
  }

  resolve(parts: readonly string[] | FileRequest, hints: Options = {}): CatalogTable | CatalogQuery {
    if ("path" in parts) {
      this.access.requireAdmin("name a path");
      this.#paths.add(idOfPath(parts.path));
      return this.#readFiles(parts, hints);
    }
    const name = this.qualify(parts);
    if (name[1].toLowerCase() === INFORMATION_SCHEMA) return this.#systemTable(name);
    const object = this.require(name);
    this.#check(object);
    return this.#read(object, hints);
  }

  #check(object: CatalogObject): void {
    if (this.isTemporary(object)) {
      this.transient.push(`the temporary ${object.kind} '${object.name[2]}'`);
      // It has no owner, and so calls with the rights that its session has now.
      for (const callee of this.#routinesOf(object)) this.#check(callee);
    } else {
      this.access.require("SELECT", object);
      this.#checked.set(object.id, object);
    }
  }

  /** The ids of the lasting objects on which its caller needed SELECT, and of the paths that it has named. */
  get checkedIds(): string[] {
    return [...this.#checked.keys(), ...this.#paths];
  }

  /** For a query that goes on: throws if its caller may no longer read what it names. A grant is on what a name means now. */
  checkAgain(): void {
    if (this.access.isAdmin) return;
    const queryOf = (object: CatalogObject): string | null => (object.kind === "view" ? object.query : null);
    for (const [id, named] of this.#checked) {
      const current = this.catalog.objects.byId(id);
      if (!current || queryOf(current) !== queryOf(named)) throw redefinedError(named);
    }
    this.checkGrants();
  }

  /** For a query that has its snapshot, and so may outlast what it names. */
  checkGrants(): void {
    if (this.access.isAdmin) return;
    if (this.#paths.size > 0) this.access.requireAdmin("name a path");
    for (const id of this.#checked.keys()) {
      const current = this.catalog.objects.byId(id);
      if (current) this.access.require("SELECT", current);
    }
  }

  #read(object: CatalogObject, hints: Options): CatalogTable | CatalogQuery {
    if (object.kind === "function") throw new UserError(`'${object.name[2]}' is a function, not a table.`);
    this.shapes.push(
      object.kind === "view" ? [object.query, object.columnNames] : [object.id, object.schema, object.layout?.changes],
    );
    if (object.kind === "table") return this.describe(object, hints);
    return this.access.isAdmin || this.isTemporary(object) ? object : { ...object, catalog: this.#insideViews };
  }

  #readFiles(request: FileRequest, written: Options): CatalogTable {
    const { table, hints, relationId } = this.files.tableOf(request, written);
    return {
      ...this.#describeRows(table, hints, relationId),
      files: { partitionBy: table.partitionBy, options: hints },
    };
  }

  /** A view reads with its owner's rights, so its reader cannot put a temporary table in the place of one that it names. */
  readonly #insideViews: CatalogView = {
    userFunction: (parts) => this.#function(parts, (name) => this.catalog.objects.find(name)),
    resolve: (parts, hints = {}) => {
      if ("path" in parts) return this.#readFiles(parts, hints);
      const object = this.catalog.objects.find(this.qualify(parts));
      return object ? this.#read(object, hints) : this.resolve(parts, hints);
    },
  };

  describe(table: Table, hints: Options = {}): CatalogTable {
    const { columns, watermark } = table.schema;
    const callees = watermark || columns.some(({ kind }) => kind === "computed") ? this.#calleesOf(table) : [];
    if (callees.length === 0) return this.#describeRows(table, hints);
    this.shapes.push(callees.map(({ version }) => version));
    return { ...this.#describeRows(table, hints), callees };
  }

  #describeRows(table: Table, hints: Options, relationId = relationIdOf(table.id, hints)): CatalogTable {
    checkUsable(table);
    const { id, name, layout, materialization } = table;
    const schema = readSchemaOf(table);
    const hint = layout && Object.keys(hints).find((key) => runsOnFlink(table) || !key.startsWith(WATERMARK_PREFIX));
    const keeper = runsOnFlink(table) ? "kept by Flink" : "stored by mtbin";
    if (hint) throw new UserError(`The table '${name[2]}' is ${keeper}, and takes no hint such as '${hint}'.`);
    if (layout && !runsOnFlink(table)) {
      this.#addStoredSource(id, hints);
      const key = { name: "key", columns: layout.key.map((index) => layout.fields[index].name) };
      const keyed = layout.changes === "upsert" ? { primaryKey: key, ...schema } : schema;
      const plain = materialization ? materialization.onlyCorrects === true : !schema.primaryKey;
      const metadata = { [ROWTIME]: ROWTIME_TYPE };
      const storage = {
        stored: true,
        keepsHistory: keepsHistory(layout),
        keepsLateRows: materialization?.mode === "FULL" || materialization?.inheritedWatermark?.keepsLateRows,
        plain,
        canLookUp: table.canLookUp,
        storedBy: [...layout.partitionBy, ...layout.key],
      };
      return { kind: "table", id, name, schema: keyed, metadata, changes: layout.changes, ...storage };
    }
    const connected = { ...connectorTableOf(table), options: sourceOptionsOf(table) };
    const hinted = { ...connected, options: { ...connected.options, ...hints } };
    const { changes, metadata, origins, stampsRows, consolidates, warnings } = sourceOf(hinted).describe(hinted);
    // The table's own options were warned of when it was defined.
    for (const warning of warnings)
      if (Object.keys(hints).some((key) => warning.includes(`'${key}'`))) this.warn(warning);
    this.#sources.set(relationId, { kind: "connector", tableId: id, table: connected, hints });
    const canLookUp = sourceOf(hinted).openByKey !== undefined;
    const reading = {
      canLookUp,
      origins,
      stampsRows,
      changes,
      consolidates,
      plain: consolidates && !schema.primaryKey,
    };
    return { kind: "table", id: relationId, name, schema, metadata, ...reading, stored: false };
  }

  /** All the reads of a stored table are one relation, which has the hints of each. */
  #addStoredSource(tableId: string, added: Options): void {
    const reader = new OptionReader(added);
    readWatermarkOptions(reader);
    reader.refuseUnknown("a table that is stored by mtbin");
    for (const warning of reader.warnings) this.warn(warning);
    const known = this.#sources.get(tableId);
    const hints = { ...(known?.kind === "stored" && known.hints), ...added };
    this.#sources.set(tableId, { kind: "stored", tableId, ...(Object.keys(hints).length > 0 && { hints }) });
  }

  /** By relation id, those that the plan still reads. */
  sourcesOf(plan: Plan): Record<string, QuerySource> {
    const ids = [...relationReads(plan), ...lookupsOf(plan)].map((read) => read.relation.id);
    const sources = Object.fromEntries(ids.map((id) => [id, this.#sources.get(id) as QuerySource]));
    for (const source of Object.values(sources)) if (source.kind !== "rows") this.readTableIds.add(source.tableId);
    return sources;
  }

  /** For a plan that outlives its statement. */
  lastingSourcesOf(plan: Plan): Record<string, Source> {
    const sources = this.sourcesOf(plan);
    if (Object.values(sources).some((source) => source.kind === "rows")) {
      throw new UserError(`A job cannot follow ${INFORMATION_SCHEMA}. Query it directly, or in batch mode.`);
    }
    return sources as Record<string, Source>;
  }

  idsOf(resolved: readonly { readonly name: QualifiedName }[]): string[] {
    return [
      ...new Set(resolved.flatMap(({ name }) => (name[0] === "" ? idOfPath(name[2]) : (this.find(name)?.id ?? [])))),
    ];
  }

  #systemTable(name: QualifiedName): CatalogTable {
    this.requireCatalog(name[0]);
    const id = name[2].toLowerCase();
    const view = this.systemViews().get(id);
    if (!view) {
      throw new UserError(
        `There is no view '${name[2]}' in ${INFORMATION_SCHEMA}.${didYouMean(id, this.systemViews().keys())}`,
      );
    }
    if (!this.#sources.has(id)) this.#sources.set(id, { kind: "rows", batch: view.batch() });
    const schema = { columns: view.fields.map((field) => ({ ...field, kind: "physical" as const })) };
    return { kind: "table", id, name, schema, metadata: { [ROWTIME]: ROWTIME_TYPE }, changes: "append", stored: false };
  }
}
