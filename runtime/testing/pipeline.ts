/** The files under test, checked offline as production would have them, and then built of stand-ins in a scratch engine. */

import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { withoutNeedOfSecrets } from "../../core/secrets.ts";
import type { FileClauses } from "../../core/sql/ast/query.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { tableNamesIn } from "../../core/sql/ast/tree.ts";
import { atPlace, type Declaration, declarationsIn, newSession, type Placed } from "../apply/declarations.ts";
import { rehearseOffline } from "../apply/offline.ts";
import type { Step } from "../apply/rehearsal.ts";
import { type CatalogObject, connectorTableOf, fullName, type Table } from "../catalog/objects/definitions.ts";
import { connectorOf, hasConnector } from "../connectors/registry.ts";
import { type EngineParts, newContext, type StatementContext } from "../statements/context/context.ts";
import { planTable, register } from "../statements/ddl/create.ts";
import { execute } from "../statements/execute.ts";
import { keepsHistory } from "../storage/tables/layout.ts";
import { newId } from "../system/ids.ts";
import { PathStandIns, pathsReadBy, standInName, withPathsAsTables } from "./paths.ts";
import { sealed, standInFor } from "./stand-ins.ts";

export interface Pipeline {
  /** In an order in which they can be created. */
  readonly declarations: readonly Declaration[];
  /** By full name, as production would have them. */
  readonly objects: ReadonlyMap<string, CatalogObject>;
  readonly paths: PathStandIns;
  /** A sentence on each definition whose columns cannot be known here. */
  readonly leftOut: readonly string[];
  /** The file whose definitions took the place of others. */
  readonly testFile?: Declaration["place"]["file"];
}

export function changesSession({ kind }: Statement): boolean {
  return kind === "use" || kind === "set" || kind === "reset";
}

export function isDeclaration(statement: Statement): boolean {
  if (("temporary" in statement && statement.temporary) || (statement.kind === "createTable" && statement.query))
    return false;
  return statement.kind.startsWith("create") && statement.kind !== "createUser";
}

/** What the test declares takes the place of anything that has its name, and of a path that is its name. */
export async function checkPipeline(
  parts: EngineParts,
  scripts: readonly Placed[][],
  ofTest: Placed[],
  signal: AbortSignal,
): Promise<Pipeline> {
  const testFile = ofTest[0]?.place.file;
  const isOfTest = ({ place }: Declaration): boolean => place.file === testFile;
  const own = new Set(namesOf(declarationsIn(parts, [...scripts, ofTest], signal).filter(isOfTest)));
  const declaredTable = ({ path }: FileClauses): QualifiedName | undefined =>
    own.has(fullName(standInName(path))) ? standInName(path) : undefined;
  const redirected = scripts.map((script) =>
    script.map(({ statement, place }) => ({ place, statement: withPathsAsTables(statement, declaredTable) })),
  );
  const all = declarationsIn(parts, [...redirected, ofTest], signal);
  const theirs = new Set(namesOf(all.filter((one) => !isOfTest(one))));
  // A catalog or a database stays as the files have it, since that says where its other tables are.
  const wins = (one: Declaration): boolean =>
    one.name.length < 3
      ? !(isOfTest(one) && theirs.has(fullName(one.name)))
      : isOfTest(one) || !own.has(fullName(one.name));

  const rehearsal = await rehearseOffline(parts, all.filter(wins), false, signal);
  const changes = [...rehearsal.changes];
  const declarations = changes.flatMap(([step, { action }]) =>
    action === "unchecked" ? [] : (step as Step & Declaration),
  );
  const objects = new Map(rehearsal.objects.map((object) => [fullName(object.name), object]));
  const reads = namesOf(declarations.filter((one) => !isOfTest(one))).flatMap((name) => pathsReadBy(objects.get(name)));
  const leftOut = changes.flatMap(([{ name }, { action, reason }]) =>
    action === "unchecked" ? `'${name.at(-1)}' is left out, as ${reason}`.replace(/\.?$/, ".") : [],
  );
  return { declarations, objects, paths: new PathStandIns(reads), leftOut, testFile };
}

function namesOf(declarations: readonly Declaration[]): string[] {
  return declarations.map(({ name }) => fullName(name));
}

/** `statements` are all that will run on it. */
export async function buildPipeline(
  parts: EngineParts,
  pipeline: Pipeline,
  statements: readonly Statement[],
  signal: AbortSignal,
): Promise<void> {
  const contextOf = (session = newSession(parts)): StatementContext =>
    newContext(parts, session, { signal, warn() {} });
  const rewritten = new Set(statements.flatMap(tablesRewrittenBy));
  for (const creation of pipeline.paths.creations()) await execute(contextOf(), creation);
  for (const declaration of pipeline.declarations) {
    const { statement, session, place } = declaration;
    const name = declaration.name as QualifiedName;
    await atPlace(declaration, async () => {
      const context = contextOf(session);
      const object = pipeline.objects.get(fullName(name));
      if (statement.kind !== "createTable") {
        const reads = place.file === pipeline.testFile ? [] : pathsReadBy(object);
        return execute(context, { ...sealed(pipeline.paths.replacedIn(statement, reads)), ifNotExists: true });
      }
      const original = object as Table;
      const clauses = withoutNeedOfSecrets(() => standInFor(statement, original, rewritten.has(name[2])));
      const table = planTable(context, { id: newId(), name }, clauses);
      const canLookUp = hasConnector(original.options) && connectorOf(connectorTableOf(original)).source?.openByKey;
      return register(
        context,
        canLookUp && table.layout && !keepsHistory(table.layout) ? { ...table, canLookUp: true } : table,
        false,
      );
    });
  }
}

/** By the last part of their names, the tables in which the statement may take a row back. */
function tablesRewrittenBy(statement: Statement): string[] {
  if (statement.kind === "statementSet") return statement.inserts.flatMap(tablesRewrittenBy);
  const onlyAdds = statement.kind === "insert" && !statement.overwrite && tableNamesIn(statement.query).length === 0;
  return isWrite(statement) && "table" in statement && statement.table && !onlyAdds
    ? statement.table.parts.slice(-1).map(({ name }) => name)
    : [];
}

export function isWrite({ kind }: Statement): boolean {
  return ["insert", "statementSet", "update", "delete", "truncate"].includes(kind);
}
