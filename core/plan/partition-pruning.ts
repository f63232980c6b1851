import { UserError } from "../errors.ts";
import { foldConstant } from "../expression/constant.ts";
import { columnsRead, literal, replaceColumns } from "../types/expression.ts";
import type { Semantics } from "../types/semantics.ts";
import type { Value } from "../types/value.ts";
import type { RelationRead } from "./reads.ts";

/** Returns a test of whether a partition, given its values by column name, can hold a row that the read wants. */
export function partitionTest(
  read: RelationRead,
  semantics: Semantics,
): (values: ReadonlyMap<string, Value>) => boolean {
  const { columns } = read.relation;
  return (values) =>
    read.hints.every((hint) => {
      if (!columnsRead(hint).every((index) => values.has(columns[index].name))) return true;
      const known = replaceColumns(hint, ({ index, type }) => literal(values.get(columns[index].name) ?? null, type));
      try {
        // Hints are never volatile, and one that is costly is left to the plan.
        const answer = foldConstant(known, semantics);
        return !answer || answer.value === true;
      } catch (error) {
        // Whether the error counts is for the plan to say.
        if (error instanceof UserError) return true;
        throw error;
      }
    });
}
