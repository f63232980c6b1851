/** What the protocol needs of a statement, whether the engine, the catalog or the connection itself answers it. */
import {
  type Field,
  modifierOf,
  oidOf,
  type Page,
  postgresTypeOf,
  type RowLayout,
  widthOfType,
} from "../../../runtime/engine.ts";
import type { ColumnDescription } from "../wire/backend.ts";
import type { Argument } from "../wire/frontend.ts";

export interface Statement {
  readonly parameterOids: readonly number[];
  /** Undefined if it returns no rows. */
  readonly columns: readonly ColumnDescription[] | undefined;
  /** Set if it may run in a transaction that has failed. */
  readonly endsFailure?: boolean;
  /** The signal holds until the last row has been sent. */
  run(args: readonly Argument[], signal: AbortSignal): Promise<Outcome>;
  /** Set if several executions can be made as one. The outcome is that of each. */
  readonly runAll?: (executions: readonly (readonly Argument[])[], signal: AbortSignal) => Promise<Outcome>;
}

export interface Outcome {
  /** Such as `INSERT 0 1`. With rows, their count is still to be added. Null for a statement that is empty. */
  readonly tag: string | null;
  readonly rows?: Rows;
}

export interface Rows {
  readonly columns: readonly ColumnDescription[];
  /** Set for the changes of a query that goes on, which must be sent as they come. */
  readonly areLive: boolean;
  /** Set for the rows of a cursor, which has formats of its own for a client that states none. */
  readonly areBinary?: readonly boolean[];
  /** Whether a read has met the end. */
  readonly areOver: boolean;
  /** Makes the query take its snapshot now, and not at the first read. */
  start?(): Promise<void>;
  /** The next rows, up to so many, as a message each. Changes stop sooner, when no more have been committed. */
  read(most: number, layout: RowLayout): AsyncIterable<Page>;
}

export function describeFields(fields: readonly Field[]): ColumnDescription[] {
  return fields.map(({ name, type: ours }) => {
    const type = postgresTypeOf(ours);
    return { name, oid: oidOf(type), bytes: widthOfType(type) ?? -1, modifier: modifierOf(type) };
  });
}
