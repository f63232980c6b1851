import { childTypes } from "../../types/coercion.ts";
import type { SqlType } from "../../types/sql-type.ts";
import { compareValues, type Row, type Value } from "../../types/value.ts";
import type { InternalFunction } from "../definition.ts";
import { partByPart } from "./cast.ts";

/** The value with the entries of all its maps in order, so that equal maps fall into one group. */
export const SORTED_MAPS: InternalFunction<"$SORTED_MAPS"> = {
  name: "$SORTED_MAPS",
  compile: ({ type }) => sorterOf(type),
};

export function holdsMap(type: SqlType): boolean {
  return type.kind === "MAP" || type.kind === "MULTISET" || childTypes(type).some(holdsMap);
}

function sorterOf(type: SqlType): (value: Value) => Value {
  if (!holdsMap(type)) return (value) => value;
  const sortParts = partByPart(type, type, sorterOf);
  if (type.kind === "ARRAY" || type.kind === "ROW") return sortParts;
  return (value) => value && (sortParts(value) as Row).toSorted(compareValues);
}
