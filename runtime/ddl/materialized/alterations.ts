/** The forms of ALTER MATERIALIZED TABLE, applied to its definition. */

import type { BindContext } from "../../../core/plan/bind/environment.ts";
import type { MaterializedDefinition, MaterializedTableChange } from "../../../core/sql/ast/table.ts";
import { unparsedQuery } from "../../../core/sql/print/unparsed.ts";
import { canAssign } from "../../../core/types/coercion.ts";
import { quoteName } from "../../../core/types/sql-type.ts";
import type { MaterializedTable } from "../../catalog/objects/definitions.ts";
import { bindDefinition, step } from "../../planner/planner.ts";
import { alterClauses, type ClauseChange } from "../tables/alterations.ts";
import { clausesOf } from "../tables/clauses.ts";
import { definitionOf } from "./definition.ts";

type DefinitionChange =
  ClauseChange | Extract<MaterializedTableChange, { kind: "redefine" | "setFreshness" | "setRefreshMode" }>;

/** The definition that an ALTER gives the table. What it does not mention stays. */
export function alteredDefinition(
  binding: BindContext,
  table: MaterializedTable,
  change: DefinitionChange,
): MaterializedDefinition {
  const written = definitionOf(table);
  switch (change.kind) {
    case "setFreshness":
      return { ...written, freshness: change.freshness };
    case "setRefreshMode":
      return { ...written, refreshMode: change.refreshMode };
    case "redefine":
      return redefined(binding, written, change.definition);
    case "setOptions":
    case "resetOptions":
    case "addDistribution":
    case "modifyDistribution":
    case "dropDistribution":
      return alterClauses(written, change);
    default: {
      const altered = alterClauses({ ...written, elements: clausesOf(table).elements, columnNames: [] }, change);
      const kept = altered.elements.flatMap((element) =>
        element.kind === "physical" ? [quoteName(element.name.name)] : [],
      );
      const dropsStored = change.kind === "dropColumns" && kept.length > 0 && kept.length < table.layout.fields.length;
      return dropsStored
        ? { ...altered, query: unparsedQuery(`SELECT ${kept.join(", ")} FROM (${step("printQuery", written.query)})`) }
        : altered;
    }
  }
}

/** Applies ALTER … AS. With no list of columns, the key, the watermark and the declared columns that still fit are kept. */
function redefined(
  binding: BindContext,
  written: MaterializedDefinition,
  given: MaterializedDefinition,
): MaterializedDefinition {
  const { fields } = bindDefinition(given.query, binding).plan;
  const stillFit = written.elements.filter(
    (element) =>
      element.kind !== "physical" ||
      fields.some(({ name, type }) => name === element.name.name && canAssign(type, element.type)),
  );
  const hasColumns = given.elements.length + given.columnNames.length > 0;
  return {
    query: given.query,
    elements: hasColumns ? given.elements : stillFit,
    columnNames: given.columnNames,
    comment: given.comment ?? written.comment,
    distribution: given.distribution ?? written.distribution,
    partitionBy: given.partitionBy.length > 0 ? given.partitionBy : written.partitionBy,
    options:
      given.options.length > 0
        ? alterClauses(written, { kind: "setOptions", options: given.options }).options
        : written.options,
    startMode: given.startMode ?? written.startMode,
    freshness: given.freshness ?? written.freshness,
    refreshMode: given.refreshMode ?? written.refreshMode,
  };
}
