/** The catalog keeps the definition of a materialized table as the text of a CREATE statement. */

import type { MaterializedDefinition } from "../../../core/sql/ast/table.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { step } from "../../planner/planner.ts";

/** The definition as it was written, with its query expanded. */
export function definitionOf({ materialization }: MaterializedTable): MaterializedDefinition {
  return step("storedDefinition", materialization.statement);
}

export function printDefinition(name: readonly string[], definition: MaterializedDefinition, orAlter = false): string {
  const { span } = definition.query;
  const parts = name.map((part) => ({ name: part, span }));
  return step("printStatement", {
    kind: "createMaterializedTable",
    name: { parts, span },
    ifNotExists: false,
    orAlter,
    definition,
    span,
  });
}
