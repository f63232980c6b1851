/** How a query on DuckDB fails of a sum that does not fit, with the same error as the dataflow's. */

import { LossError } from "../../types/semantics.ts";
import { bareTypeName, type SqlType } from "../../types/sql-type.ts";

const RAISED = /mtbin-overflow ([0-9a-f]+) (-?\d*)/;

/** `integer` is the SQL of the exact result, where that is known. The user's text appears only as hexadecimal. */
export function raiseSql(place: string, type: SqlType, integer?: string): string {
  const details = Buffer.from(JSON.stringify([bareTypeName(type), place])).toHex();
  return `error('mtbin-overflow ${details} '${integer ? ` || CAST(${integer} AS VARCHAR)` : ""})`;
}

/** Undefined if DuckDB's message is not one that `raiseSql` caused. */
export function raisedIn(message: string): LossError | undefined {
  const [, details, value] = RAISED.exec(message) ?? [];
  if (!details) return undefined;
  const [type, place] = JSON.parse(Buffer.from(details, "hex").toString()) as string[];
  return new LossError(value || undefined, type, place);
}
