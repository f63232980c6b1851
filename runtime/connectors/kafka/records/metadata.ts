/** What a record has besides its key and value, as metadata columns. */
import type { Column } from "../../../../core/batch/batch.ts";
import { integerColumn } from "../../../../core/batch/integers.ts";
import { timestampColumn } from "../../../../core/batch/times.ts";
import { buildColumn, constantColumn } from "../../../../core/batch/values.ts";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import {
  arrayOf,
  BIGINT,
  BYTES,
  INT,
  mapOf,
  notNull,
  rowOf,
  type SqlType,
  STRING,
  timestampLtz,
} from "../../../../core/types/sql-type.ts";
import type { TopicPartition } from "../protocol/protocol.ts";
import { headersOf, type Records } from "../protocol/record-scan.ts";

interface Metadata {
  readonly type: SqlType;
  /** One row for each record. */
  columnOf(type: SqlType, records: Records, source: TopicPartition): Column;
}

export const WRITABLE_METADATA = {
  topic: STRING,
  timestamp: timestampLtz(3),
  headers: mapOf(STRING, BYTES),
  "header-list": arrayOf(
    rowOf([
      { name: "key", type: STRING },
      { name: "value", type: BYTES },
    ]),
  ),
} as const;

const TIMESTAMP: Metadata = {
  type: notNull(WRITABLE_METADATA.timestamp),
  columnOf: (type, { timestampsMs }) => timestampColumn(type, timestampsMs),
};

/** Before the metadata keys of the value's format. */
export const VALUE_PREFIX = "value.";

export const READABLE_METADATA: Readonly<Record<string, Metadata>> = {
  topic: {
    type: notNull(STRING),
    columnOf: (type, { offsets }, { topic }) => constantColumn(type, topic, offsets.length),
  },
  partition: {
    type: notNull(INT),
    columnOf: (type, { offsets }, { partition }) => constantColumn(type, partition, offsets.length),
  },
  offset: {
    type: notNull(BIGINT),
    columnOf: (type, { offsets }) => integerColumn(type, offsets.length, (row) => offsets[row]),
  },
  timestamp: TIMESTAMP,
  "timestamp-type": {
    type: notNull(STRING),
    columnOf: (type, { hasAppendTime }) =>
      buildColumn(type, hasAppendTime.length, (row) => (hasAppendTime[row] ? "LogAppendTime" : "CreateTime")),
  },
  headers: {
    type: notNull(WRITABLE_METADATA.headers),
    columnOf: (type, records) =>
      buildColumn(type, records.offsets.length, (row) => [...new Map(headersOf(records, row))]),
  },
  "header-list": {
    type: notNull(WRITABLE_METADATA["header-list"]),
    columnOf: (type, records) => buildColumn(type, records.offsets.length, (row) => headersOf(records, row)),
  },
  "leader-epoch": {
    type: INT,
    columnOf: (type, { leaderEpochs }) =>
      buildColumn(type, leaderEpochs.length, (row) => (leaderEpochs[row] < 0 ? null : leaderEpochs[row])),
  },
  [ROWTIME]: TIMESTAMP,
};
