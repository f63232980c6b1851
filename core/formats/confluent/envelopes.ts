/** What a message's record is, in terms of the table's fields: the row itself, or Debezium's envelope around it. */
import { type Field, notNull, rowOf, STRING } from "../../types/sql-type.ts";
import { quoteText } from "../../types/text.ts";
import type { Row } from "../../types/value.ts";
import { changesOf, debeziumAction, KNOWN_OPERATIONS, unknownOldRow } from "../cdc/debezium-operations.ts";
import { DecodeError } from "../format/decoder.ts";
import type { Wrapper } from "../rows/program-encoder.ts";
import { inserted } from "../rows/records.ts";
import { Change, type ChangedRow } from "../rows/table.ts";

export interface Envelope {
  readonly isChangelog: boolean;
  /** The record's fields that hold a row, unless it is the row itself. */
  readonly rowFields?: readonly string[];
  fieldsOf(oldRow: readonly Field[], newRow: readonly Field[]): readonly Field[];
  /** The fields of the row, from those of a record. Undefined if that is no such envelope. */
  columnsIn(record: readonly Field[]): readonly Field[] | undefined;
  readonly wrap: Wrapper;
  unwrap(record: Row, isKeyed: boolean): readonly ChangedRow[];
}

export const PLAIN: Envelope = {
  isChangelog: false,
  fieldsOf: (_, newRow) => newRow,
  columnsIn: (record) => record,
  wrap: (row) => row,
  unwrap: inserted,
};

export const DEBEZIUM: Envelope = {
  isChangelog: true,
  rowFields: ["before", "after"],
  fieldsOf: (oldRow, newRow) => [
    { name: "before", type: rowOf(oldRow) },
    { name: "after", type: rowOf(newRow) },
    { name: "op", type: notNull(STRING) },
  ],
  columnsIn(record) {
    const [before, after, operation] = ["before", "after", "op"].map((one) => record.find(({ name }) => name === one));
    return operation && before?.type.kind === "ROW" && after?.type.kind === "ROW" ? after.type.fields : undefined;
  },
  wrap: (row, weight) => (weight > 0 ? [null, row, "c"] : [row, null, "d"]),
  unwrap([before, after, operation], isKeyed) {
    const action = debeziumAction(operation as string);
    if (action === undefined)
      throw new DecodeError(`"op" is ${quoteText(operation as string)}, but must be one of ${KNOWN_OPERATIONS}.`, 0);
    return changesOf(action, isKeyed && before === null).map((change) => {
      const row = change === Change.Insert ? after : before;
      if (row !== null) return { row: row as Row, change };
      throw change === Change.Insert ? new DecodeError('"after" is null.', 0) : unknownOldRow("is null", 0);
    });
  },
};
