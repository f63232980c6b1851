/** A user's aggregate over runs of rows: the lists of groups, or the frames of an OVER. */
import { charge, sizeOf } from "../../allowance.ts";
import type { Column } from "../../batch/batch.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import type { UserAggregate } from "../../functions/definition.ts";
import type { SqlType } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";

/** Each goes from its row in `froms` to before that in `tos`. Neither end ever moves back. */
interface Runs {
  readonly froms: Int32Array;
  readonly tos: Int32Array;
}

/** Each row that it gives lasts until the next. */
export function argumentReader(args: readonly Column[]): (row: number) => Row {
  const readers = args.map((arg) => cellReader(arg));
  const values: Value[] = readers.map(() => null);
  return (row) => {
    for (let at = 0; at < readers.length; at++) values[at] = readers[at](row);
    return values;
  };
}

/** A run that overlaps the last goes on from its state, unless rows have to leave and the aggregate cannot retract. */
export function foldRuns(
  aggregate: UserAggregate,
  type: SqlType,
  args: readonly Column[],
  { froms, tos }: Runs,
): Column {
  const { retract } = aggregate;
  const argsAt = argumentReader(args);
  let [from, to] = [-1, -1];
  let state: unknown;
  let result: Value = null;
  return buildColumn(type, froms.length, (run) => {
    if (froms[run] !== from || tos[run] !== to) {
      if (froms[run] >= to || (froms[run] > from && !retract)) {
        [state, from, to] = [aggregate.create(), froms[run], froms[run]];
      }
      for (; to < tos[run]; to++) state = aggregate.add(state, argsAt(to));
      for (; retract && from < froms[run]; from++) state = retract(state, argsAt(from));
      result = aggregate.result(state);
    }
    charge(sizeOf(result));
    return result;
  });
}
