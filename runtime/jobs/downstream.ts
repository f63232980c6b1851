/** FRESHNESS = DOWNSTREAM: a table is kept as fresh as its most demanding consumer needs. */
import type { Catalog } from "../catalog/catalog.ts";
import { type Freshness, isMaterialized, type MaterializedTable } from "../catalog/objects/definitions.ts";
import { dependantsThroughViews } from "../ddl/changes/dependants.ts";
import { enrich } from "../ddl/materialized/enricher.ts";
import { freshnessMs } from "../options/freshness.ts";
import { schedulableFreshness } from "../options/schedule.ts";
import { readSettings } from "../options/settings.ts";

/** The tables whose consumers now need another freshness, with it. */
export function refreshedForConsumers(catalog: Catalog): MaterializedTable[] {
  return catalog.objects.followingConsumers().flatMap((table) => {
    const freshness = neededOf(catalog, table);
    const isSame = freshnessMs(freshness) === freshnessMs(table.materialization.freshness);
    return isSame ? [] : [{ ...table, materialization: { ...table.materialization, freshness } }];
  });
}

/** With no consumer, it is its mode's default. */
function neededOf(catalog: Catalog, table: MaterializedTable): Freshness {
  const { freshness, followsConsumers, mode, settings, statement } = table.materialization;
  if (!followsConsumers) return freshness;
  const needs = dependantsThroughViews(catalog, table.id)
    .filter(isMaterialized)
    .map((consumer) => neededOf(catalog, consumer));
  const [tightest] = needs.sort((a, b) => freshnessMs(a) - freshnessMs(b));
  const declared = {
    name: table.name,
    definition: statement,
    options: table.options,
    freshness: tightest ?? null,
    mode,
  };
  const needed = enrich(declared, readSettings(settings)).freshness;
  return mode === "FULL" ? schedulableFreshness(needed) : needed;
}
