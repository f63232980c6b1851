/** From the declarations of a set of files to the steps that make the catalog match them. */

import { type Inferred, mayBeInferred, NOTHING_INFERRED } from "../../core/formats/inference.ts";
import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { physicalFields } from "../../core/plan/table-schema.ts";
import { declarationOf, isReplica } from "../catalog/jobs/replicas.ts";
import { fullName, kindOf } from "../catalog/objects/definitions.ts";
import { mayBeInferredOfTopic } from "../connectors/kafka/source/inference.ts";
import { namespaceOf } from "../ddl/changes/namespaces.ts";
import type { Planner } from "../planner/planner.ts";
import { authorize } from "../statements/context/authorize.ts";
import { type EngineParts, type Infer, newContext, type StatementContext } from "../statements/context/context.ts";
import { connectorOptions, inferColumns, lacksColumns } from "../statements/ddl/create.ts";
import { type Allowances, type AppliedChange, planChange, planPruning } from "./changes.ts";
import { type Declaration, newSession } from "./declarations.ts";
import type { ContextOf, Step } from "./rehearsal.ts";

const KINDS: Readonly<Record<Declaration["statement"]["kind"], AppliedChange["kind"]>> = {
  createCatalog: "catalog",
  createDatabase: "database",
  createTable: "table",
  createView: "view",
  createFunction: "function",
  createMaterializedTable: "materialized table",
};

export function contextsOf(parts: EngineParts, planner: Planner, signal: AbortSignal, infer?: Infer): ContextOf {
  return ({ session, warnings }) =>
    newContext(parts, session, { signal, planner, infer, warn: (warning) => warnings.add(warning) });
}

export function stepOf(declaration: Declaration, allowances: Allowances): Step {
  return {
    ...declaration,
    kind: KINDS[declaration.statement.kind],
    plan: (context) => planChange(context, declaration, allowances),
    authorize: (context) => authorizeDeclaration(context, declaration),
  };
}

/** A declaration changes what exists, IF NOT EXISTS or not. But anyone's file may make sure of its database. */
export function authorizeDeclaration(context: StatementContext, { statement, name }: Declaration): void {
  const database = statement.kind === "createDatabase" && context.catalog.objects.namespace(name[0], name[1]);
  if (database && Bun.deepEquals(database, namespaceOf(statement))) return;
  authorize(context, { ...statement, ifNotExists: false });
}

/** Columns are inferred once, so that a new file never changes a table. */
export async function inferredColumns(
  context: StatementContext,
  { statement, name }: Declaration,
  all: readonly Declaration[],
  infer = inferColumns,
): Promise<Inferred> {
  if (statement.kind !== "createTable") return NOTHING_INFERRED;
  const [ofCatalog] = all.flatMap((one) =>
    one.statement.kind === "createCatalog" && one.name[0] === name[0] ? [namespaceOf(one.statement).options] : [],
  );
  const given = connectorOptions(context, statement, ofCatalog);
  if (!lacksColumns(statement, given)) return NOTHING_INFERRED;
  const current = context.catalog.objects.find(name as QualifiedName);
  if (current?.kind !== "table" || current.outside?.yields) return infer(context, statement, given);
  const options = Object.entries(current.options).filter(([key]) => mayBeInferred(key) || mayBeInferredOfTopic(key));
  const key = current.schema.primaryKey?.columns;
  const found = isReplica(current) ? declarationOf(current).fields : physicalFields(current.schema);
  const fields = statement.elements.some(({ kind }) => kind === "physical") ? [] : found;
  return { fields, key, options: Object.fromEntries(options) };
}

export function pruningSteps(parts: EngineParts, declarations: readonly Pick<Declaration, "name">[]): Step[] {
  const kept = new Set(declarations.map(({ name }) => fullName(name)));
  const databases = new Set(declarations.map(({ name }) => fullName(name.slice(0, 2))));
  return parts.catalog.objects
    .all()
    .filter(({ name }) => databases.has(fullName(name.slice(0, 2))) && !kept.has(fullName(name)))
    .filter((object) => parts.access.has("OWNERSHIP", object) && (object.kind !== "table" || !object.outside))
    .map((object) => ({
      name: object.name,
      kind: kindOf(object),
      reads: [],
      session: newSession(parts),
      warnings: new Set(),
      plan: (context) => planPruning(context, object),
      authorize: ({ access }) => access.require("OWNERSHIP", object),
    }));
}
