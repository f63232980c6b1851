/** What the `op` of Debezium's envelope means, in JSON and in Avro. */
import { DecodeError } from "../format/decoder.ts";
import { Change } from "../rows/table.ts";
import { Action } from "./envelope.ts";

export const KNOWN_OPERATIONS = "c, r, u and d";

const ACTIONS = new Map([
  ["c", Action.Insert],
  ["r", Action.Insert],
  ["u", Action.Update],
  ["d", Action.Delete],
  // A message that an application wrote into the database's log holds no row.
  ["m", Action.Skip],
]);

/** Undefined for an unknown operation. */
export function debeziumAction(operation: string): Action | undefined {
  return ACTIONS.get(operation);
}

/**
 * The changes that a message holds. An insert takes its row from `after`, and the others from `before`. `isUpsert` says
 * that the table has a key and the message has no `before`.
 */
export function changesOf(action: Action, isUpsert: boolean): readonly Change[] {
  if (action === Action.Update) return isUpsert ? [Change.Insert] : [Change.UpdateBefore, Change.Insert];
  return action === Action.Insert ? [Change.Insert] : action === Action.Delete ? [Change.Delete] : [];
}

export function unknownOldRow(problem: string, offset: number): DecodeError {
  const advice = "Set REPLICA IDENTITY FULL on the source table, or declare its PRIMARY KEY.";
  return new DecodeError(`"before" ${problem}, so the old row is unknown. ${advice}`, offset);
}
