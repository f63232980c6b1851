import type { QualifiedName } from "../../core/plan/catalog-view.ts";
import { NOWHERE, nameOf } from "../../core/sql/ast/synthetic.ts";
import { printStatement } from "../../core/sql/print/printer.ts";
import { type CatalogObject, isMaterialized, type Namespace } from "../catalog/objects/definitions.ts";
import { calledName } from "../catalog/objects/routines.ts";
import { optionList } from "../ddl/tables/clauses.ts";
import { withoutSecrets } from "../execution/planning/secrets.ts";
import type { StatementContext } from "../statements/context/context.ts";
import { createStatementWithoutSecrets } from "../statements/inspect/describe.ts";
import type { Declaration } from "./declarations.ts";

/** What the catalog has under this name, as SHOW CREATE prints it. */
export function shownDefinition(context: StatementContext, { name }: Pick<Declaration, "name">): string {
  const { objects } = context.catalog;
  if (name.length === 2) {
    const { options, comment = null } = objects.namespace(name[0], name[1]) as Namespace;
    const clauses = { comment, options: optionList(withoutSecrets(options)) };
    return printStatement({
      kind: "createDatabase",
      name: nameOf(name),
      ifNotExists: false,
      ...clauses,
      span: NOWHERE,
    });
  }
  const object = name.length === 3 ? (objects.find(name as QualifiedName) as CatalogObject) : undefined;
  return createStatementWithoutSecrets(context, {
    object: !object ? "catalog" : isMaterialized(object) ? "materializedTable" : object.kind,
    name: nameOf(object?.kind === "function" ? calledName(object) : name),
    orAlter: false,
  });
}
