/** Flink CDC's metadata columns. A slot cannot be read twice, so their values are stored with the rows. */

import { type SqlType, STRING, timestampLtz } from "../../../core/types/sql-type.ts";

/** When the row's last change committed in Postgres. As in Flink, it is the start of 1970 for a row of a snapshot. */
export const COMMIT_TIME = "op_ts";

export const CDC_METADATA: Readonly<Record<string, SqlType>> = {
  database_name: STRING,
  schema_name: STRING,
  table_name: STRING,
  [COMMIT_TIME]: timestampLtz(3),
};
