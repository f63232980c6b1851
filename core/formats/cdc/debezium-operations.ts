/** What the `op` of Debezium's envelope means, in JSON and in Avro. */
import { DecodeError } from "../format/decoder.ts";
import { Change } from "../rows/table.ts";

export const KNOWN_OPERATIONS = "c, r, u and d";

/**
 * The changes that a message holds, or undefined for an unknown operation. An insert takes its row from `after`, and
 * the others from `before`. `isUpsert` says that the table has a key and the message has no `before`.
 */
export function changesOf(operation: unknown, isUpsert: boolean): readonly Change[] | undefined {
  // A message that an application wrote into the database's log holds no row.
  if (operation === "m") return [];
  if (operation === "c" || operation === "r") return [Change.Insert];
  if (operation === "u") return isUpsert ? [Change.Insert] : [Change.UpdateBefore, Change.Insert];
  return operation === "d" ? [Change.Delete] : undefined;
}

export function unknownOldRow(problem: string, offset: number): DecodeError {
  const advice = "Set REPLICA IDENTITY FULL on the source table, or declare its PRIMARY KEY.";
  return new DecodeError(`"before" ${problem}, so the old row is unknown. ${advice}`, offset);
}
