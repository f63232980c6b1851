/**
 * A rehearsal that contacts nothing. Where an apply would ask a source for its columns or a catalog for its tables, the
 * definition is left **unchecked**, with all that reads it. Only files on this machine are looked at, for their columns.
 */

import { messageOf, stemsFrom, UserError } from "../../core/errors.ts";
import { NOTHING_INFERRED } from "../../core/formats/inference.ts";
import { filedName } from "../../core/functions/calls/user.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { withoutNeedOfSecrets } from "../../core/secrets.ts";
import type { CreateNamespace } from "../../core/sql/ast/statement.ts";
import { NOWHERE, nameOf } from "../../core/sql/ast/synthetic.ts";
import { isReplica } from "../catalog/jobs/replicas.ts";
import { fullName } from "../catalog/objects/definitions.ts";
import type { Options } from "../connectors/connector/connector.ts";
import { isCdc } from "../connectors/postgres-cdc/settings.ts";
import { catalogTypeOf, connectorOf, isFileTable } from "../connectors/registry.ts";
import { schemeOf } from "../connectors/stores/paths.ts";
import { namespaceOf } from "../ddl/changes/namespaces.ts";
import { optionsOf } from "../ddl/tables/clauses.ts";
import { Planner } from "../planner/planner.ts";
import { INFORMATION_SCHEMA } from "../planner/resolver.ts";
import type { EngineParts, Infer, StatementContext } from "../statements/context/context.ts";
import { defining } from "../statements/context/definitions.ts";
import { inferColumns } from "../statements/ddl/create.ts";
import type { Change } from "./changes.ts";
import { atPlace, type Declaration, inOrder } from "./declarations.ts";
import { type Rehearsal, rehearse, type Step } from "./rehearsal.ts";
import { authorizeDeclaration, contextsOf, inferredColumns, pruningSteps, stepOf } from "./steps.ts";

class UnknownColumnsError extends UserError {}

export function rehearseOffline(
  parts: EngineParts,
  written: readonly Declaration[],
  prune: boolean,
  signal: AbortSignal,
): Promise<Rehearsal> {
  const planner = new Planner(parts.workers.planning, "", signal);
  const contextOf = contextsOf(parts, planner, signal, inferringLocally(parts, signal));
  return defining({ ...parts, planner }, async () => {
    const known = new KnownNames(parts, written);
    const declarations = inOrder(parts, [...written, ...known.impliedDatabases()]);
    const unchecked = new Set<string>();
    const offlineStep = async (declaration: Declaration): Promise<Step> => {
      authorizeDeclaration(contextOf(declaration), declaration);
      const [columns] = await Promise.allSettled([
        inferredColumns(contextOf(declaration), declaration, declarations, inferWithoutPostgres),
      ]);
      const step = stepOf(declaration, { prune, inferred: "value" in columns ? columns.value : NOTHING_INFERRED });
      const plan = (context: StatementContext): Change => {
        try {
          if ("reason" in columns) throw columns.reason;
          const unknown = declaration.reads.find((name) => unchecked.has(fullName(name)) || known.isOnlyOutside(name));
          if (unknown) throw new UnknownColumnsError(`it reads ${fullName(unknown)}, whose columns are not known`);
          return step.plan(context);
        } catch (error) {
          if (!stemsFrom(error, UnknownColumnsError)) throw error;
          unchecked.add(fullName(declaration.name));
          return { action: "unchecked", reason: messageOf(error) };
        }
      };
      return { ...step, plan };
    };
    const steps = await Array.fromAsync(declarations, (one) => atPlace(one, () => offlineStep(one)));
    // Only Postgres could say which tables a database that follows it still has.
    const isFollowed = (name: readonly string[]): boolean =>
      known.followsSchema(name) && isReplica(parts.catalog.objects.find(name as QualifiedName));
    if (prune) steps.push(...pruningSteps(parts, declarations).filter(({ name }) => !isFollowed(name)));
    return planner.rehearsing(parts.catalog, () => withoutNeedOfSecrets(() => rehearse(parts, steps, contextOf)));
  });
}

function inferringLocally({ workers }: EngineParts, signal: AbortSignal): Infer {
  return async (table, semantics) => {
    if (!isFileTable(table) || schemeOf(table.options.path ?? "") !== "file") {
      // A misspelt connector is a mistake here too.
      connectorOf(table);
      throw new UnknownColumnsError(`only its source knows the columns of '${table.name}'`);
    }
    return workers.quick.call("inferColumns", { table, ...semantics }, { signal }).catch((error) => {
      if (!(error instanceof UserError)) throw error;
      throw new UnknownColumnsError(`the files here do not give the columns of '${table.name}'. ${error.message}`);
    });
  };
}

const inferWithoutPostgres: typeof inferColumns = async (context, statement, options) => {
  if (!isCdc(optionsOf(statement.options))) return inferColumns(context, statement, options);
  if (!statement.elements.some(({ kind }) => kind === "physical")) {
    throw new UnknownColumnsError("only Postgres knows its columns");
  }
  context.warn("It is taken to have no key, as it declares none and Postgres is not asked.");
  return NOTHING_INFERRED;
};

/** What the files declare, and else what the catalog has recorded. */
class KnownNames {
  readonly #declared: ReadonlyMap<string, Declaration>;

  constructor(
    private readonly parts: EngineParts,
    declarations: readonly Declaration[],
  ) {
    this.#declared = new Map(declarations.map((declaration) => [fullName(declaration.name), declaration]));
  }

  /** Whether only an outside catalog or Postgres could know a table of this name. */
  isOnlyOutside(name: QualifiedName): boolean {
    const isKnown = this.#declared.has(fullName(name)) || this.parts.catalog.objects.find(name);
    if (isKnown || name[2].endsWith(filedName("")) || name[1].toLowerCase() === INFORMATION_SCHEMA) return false;
    return catalogTypeOf(this.#optionsOf([name[0]])) !== undefined || this.followsSchema(name);
  }

  followsSchema(name: readonly string[]): boolean {
    return isCdc(this.#optionsOf(name.slice(0, 2)) ?? {});
  }

  /** The files may define tables in a database that an outside catalog has already. */
  impliedDatabases(): Declaration[] {
    const implied = new Map<string, Declaration>();
    for (const declaration of this.#declared.values()) {
      const name = declaration.name.slice(0, 2);
      const type = catalogTypeOf(this.#optionsOf([name[0]]));
      if (name.length < 2 || !type || type.isOverlay || this.#optionsOf(name)) continue;
      const clauses = { name: nameOf(name), ifNotExists: true, comment: null, options: [], span: NOWHERE };
      const statement: CreateNamespace = { kind: "createDatabase", ...clauses };
      implied.set(fullName(name), { ...declaration, statement, name, reads: [], warnings: new Set() });
    }
    return [...implied.values()];
  }

  #optionsOf(name: readonly string[]): Options | undefined {
    const { objects } = this.parts.catalog;
    const declared = this.#declared.get(fullName(name))?.statement as CreateNamespace | undefined;
    if (declared) return namespaceOf(declared).options;
    return (name.length === 1 ? objects.catalog(name[0]) : objects.namespace(name[0], name[1]))?.options;
  }
}
