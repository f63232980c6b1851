/** The definitions in a set of SQL files, each with the USE and SET before it, and each after those that it needs. */

import { type Span, UserError } from "../../core/errors.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import type { Name } from "../../core/sql/ast/expression.ts";
import type {
  CreateFunction,
  CreateMaterializedTable,
  CreateNamespace,
  CreateTable,
  CreateView,
  Statement,
} from "../../core/sql/ast/statement.ts";
import { NOWHERE } from "../../core/sql/ast/synthetic.ts";
import { functionNamesIn, tableNamesIn } from "../../core/sql/ast/tree.ts";
import { fullName, type Namespace } from "../catalog/objects/definitions.ts";
import { filedParts } from "../catalog/objects/routines.ts";
import { namespaceOf } from "../ddl/changes/namespaces.ts";
import { defaultDatabaseOf } from "../ddl/outside/default-database.ts";
import { asWritten, type FilledScript, type Variables } from "../execution/planning/variables.ts";
import { Planner } from "../planner/planner.ts";
import { DEFAULT_CATALOG, DEFAULT_DATABASE } from "../planner/resolver.ts";
import { filledScript } from "../session/filled-script.ts";
import { locationIn, StatementError, within } from "../session/statement-error.ts";
import {
  type EngineParts,
  newContext,
  type SessionState,
  type StatementContext,
} from "../statements/context/context.ts";
import { filedAs, partsOf, qualify, qualifyDatabase } from "../statements/context/names.ts";
import { reset, set } from "../statements/control/session.ts";
import { turnTaker } from "../system/turns.ts";

export interface SqlFile {
  /** For messages. */
  readonly name: string;
  readonly sql: string;
}

/** A user's mistake, and where in which file it is. */
export class ApplyError extends StatementError {
  constructor(cause: UserError, { file, number, span }: Place) {
    super(cause, number, locationIn(file, within(cause.span, span)));
    this.file = file.name;
  }

  readonly file: string;
}

export interface Place {
  readonly file: FilledScript & Pick<SqlFile, "name">;
  /** Of the statement in the file, from 1. */
  readonly number: number;
  readonly span: Span;
}

export interface Declaration {
  readonly statement: CreateNamespace | CreateTable | CreateView | CreateFunction | CreateMaterializedTable;
  readonly place: Place;
  readonly session: SessionState;
  /** One part for a catalog, two for a database, and three for the rest. */
  readonly name: readonly string[];
  readonly reads: readonly QualifiedName[];
  readonly warnings: Set<string>;
}

export type Placed = Pick<Declaration, "place"> & { readonly statement: Statement };

export function placed(error: unknown, place: Place | undefined): unknown {
  return error instanceof UserError && place ? new ApplyError(error, place) : error;
}

export function atPlace<T>({ place }: { readonly place?: Place }, work: () => Promise<T>): Promise<T> {
  return work().catch((error) => Promise.reject(placed(error, place)));
}

export function newSession({ defaultSettings }: EngineParts): SessionState {
  return { catalog: DEFAULT_CATALOG, database: DEFAULT_DATABASE, settings: defaultSettings, temporary: new Map() };
}

/** In the order of the files. */
export function declarationsIn(parts: EngineParts, scripts: readonly Placed[][], signal: AbortSignal): Declaration[] {
  // A file may USE a catalog that another one creates.
  const catalogs = new Map<string, Namespace>();
  for (const { statement } of scripts.flat()) {
    if (statement.kind === "createCatalog") catalogs.set(partsOf(statement.name)[0], namespaceOf(statement));
  }

  return scripts.flatMap((script) => {
    const session = newSession(parts);
    const { name, warnings = [] } = script[0]?.place.file ?? {};
    const untold = warnings.map((warning) => `In ${name}, ${warning}`);
    return script.flatMap(({ statement, place }) => {
      try {
        const context = newContext(parts, session, { signal, warn: (warning) => untold.push(warning) });
        const declared = declare(context, statement, catalogs);
        return declared ? { ...declared, place, session: { ...session }, warnings: new Set(untold.splice(0)) } : [];
      } catch (error) {
        throw placed(error, place);
      }
    });
  });
}

export async function parseFile(
  parts: EngineParts,
  { name, sql }: SqlFile,
  options: { readonly variables?: Variables; readonly signal?: AbortSignal },
): Promise<Placed[]> {
  const filled = await filledScript(parts, sql, options).catch((error) => {
    throw placed(error, { file: { name, ...asWritten(sql) }, number: error.statement, span: NOWHERE });
  });
  const file = { name, ...filled, warnings: [...filled.warnings] };
  const planner = new Planner(parts.workers.planning, file.text, options.signal);
  const takeTurn = turnTaker();
  const script: Placed[] = [];
  try {
    for (let statement = await planner.nextStatement(); statement; statement = await planner.nextStatement()) {
      await takeTurn();
      file.warnings.push(...planner.warnings);
      script.push({ statement, place: { file, number: script.length + 1, span: statement.span } });
    }
    return script;
  } catch (error) {
    throw placed(error, { file, number: script.length + 1, span: NOWHERE });
  }
}

/** Undefined for a statement that only changes the session. */
function declare(
  context: StatementContext,
  statement: Statement,
  catalogs: ReadonlyMap<string, Namespace>,
): Pick<Declaration, "statement" | "name" | "reads"> | undefined {
  const { session, resolver } = context;
  const object = (
    reads: readonly Name[],
    { name }: Pick<CreateTable, "name">,
  ): Pick<Declaration, "name" | "reads"> => ({
    name: qualify(context, name),
    reads: [
      ...reads.map((read) => qualify(context, read)),
      ...functionNamesIn(statement).map((parts) => resolver.qualify(filedParts(parts))),
    ],
  });
  if ("temporary" in statement && statement.temporary && statement.kind !== "drop") {
    throw new UserError("What is TEMPORARY cannot be applied, as it would end at once.");
  }
  switch (statement.kind) {
    case "set":
      return void set(context, statement.option);
    case "reset":
      return void reset(context, statement.key);
    case "use": {
      const [name] = partsOf(statement.name);
      if (statement.object === "database") {
        [session.catalog, session.database] = qualifyDatabase(context, statement.name);
        return undefined;
      }
      if (!catalogs.has(name)) resolver.requireCatalog(name);
      session.catalog = name;
      session.database = defaultDatabaseOf((catalogs.get(name) ?? context.catalog.objects.catalog(name)) as Namespace);
      return undefined;
    }
    case "createCatalog":
      return { statement, name: partsOf(statement.name), reads: [] };
    case "createDatabase":
      return { statement, name: qualifyDatabase(context, statement.name), reads: [] };
    case "createTable":
      if (statement.query) {
        throw new UserError("CREATE TABLE AS cannot be applied, as it starts a job. Use CREATE MATERIALIZED TABLE.");
      }
      return { statement, ...object(statement.like ? [statement.like.source] : [], statement) };
    case "createView":
      return { statement, ...object(tableNamesIn(statement.query), statement) };
    case "createFunction":
      return { statement, ...object([], { name: filedAs("function", statement.name) }) };
    case "createMaterializedTable":
      return { statement, ...object(tableNamesIn(statement.definition.query), statement) };
    default: {
      const cure = ["insert", "statementSet"].includes(statement.kind)
        ? " To keep a sink filled, write CREATE MATERIALIZED TABLE name WITH (its options) AS query. Run any other INSERT once, with mtbin sql."
        : "";
      throw new UserError(
        `Only definitions can be applied: CREATE statements, with USE, SET and RESET among them.${cure}`,
      );
    }
  }
}

/** Each comes after those that it needs. */
export function inOrder({ catalog: { objects } }: EngineParts, declarations: readonly Declaration[]): Declaration[] {
  const byName = new Map<string, Declaration>();
  for (const declaration of declarations) {
    const { name, place, statement } = declaration;
    const first = byName.getOrInsert(fullName(name), declaration);
    if (first === declaration) continue;
    // Each file may make sure of the database that it uses.
    const isRepeated = "options" in statement && name.length < 3 && statement.ifNotExists;
    if (
      isRepeated &&
      Bun.deepEquals(namespaceOf(statement as CreateNamespace), namespaceOf(first.statement as CreateNamespace))
    ) {
      continue;
    }
    const { file, span } = first.place;
    const where = `${file.name}, line ${locationIn(file, span).line}`;
    throw placed(new UserError(`${fullName(name)} is defined twice: first in ${where}.`, statement.name.span), place);
  }

  // An object that no file defines may still lead to one that does.
  const needed = (name: readonly string[]): Declaration[] => {
    const declared = byName.get(fullName(name));
    const ids = declared || name.length < 3 ? [] : (objects.find(name as QualifiedName)?.dependencies ?? []);
    return declared ? [declared] : ids.flatMap((id) => needed(objects.byId(id)?.name ?? []));
  };
  const ordered = new Set<Declaration>();
  const visit = (declaration: Declaration, path: readonly Declaration[]): void => {
    if (ordered.has(declaration)) return;
    const { name, reads, place } = declaration;
    if (path.includes(declaration)) {
      const ring = [...path.slice(path.indexOf(declaration)), declaration].map((one) => `'${one.name.at(-1)}'`);
      throw placed(new UserError(`These definitions form a cycle: ${ring.join(" reads ")}.`), place);
    }
    const parents = name.slice(1).map((_, index) => name.slice(0, index + 1));
    for (const other of [...parents, ...reads].flatMap(needed)) visit(other, [...path, declaration]);
    ordered.add(declaration);
  };
  for (const declaration of byName.values()) visit(declaration, []);
  return [...ordered];
}
