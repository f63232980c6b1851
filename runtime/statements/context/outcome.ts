/** What a statement returns. */
import type { Batch } from "../../../core/batch/batch.ts";
import { batchOf } from "../../../core/batch/values.ts";
import { BIGINT, type Field, type SqlType, STRING } from "../../../core/types/sql-type.ts";
import type { Row } from "../../../core/types/value.ts";
import type { Changelog } from "../../results/result.ts";

export interface Outcome {
  readonly fields: readonly Field[];
  /** The rows have no weights. A query does its work as these are read. */
  readonly batches: AsyncIterable<Batch> | Iterable<Batch>;
  readonly changelog?: Changelog;
}

export function rowsOutcome(columns: Readonly<Record<string, SqlType>>, rows: readonly Row[]): Outcome {
  const fields = Object.entries(columns).map(([name, type]) => ({ name, type }));
  return { fields, batches: [batchOf(Object.values(columns), rows)] };
}

export function listOutcome(column: string, values: readonly string[]): Outcome {
  return rowsOutcome(
    { [column]: STRING },
    values.map((value) => [value]),
  );
}

export const OK: Outcome = listOutcome("result", ["OK"]);

export function affectedRows(count: number): Outcome {
  return rowsOutcome({ "rows affected": BIGINT }, [[BigInt(count)]]);
}
