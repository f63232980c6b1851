/** The metadata keys of a table of files. A row has the values that its file had when the row was read. */
import { basename } from "node:path";
import { ROWTIME } from "../../../../core/plan/nodes/relation.ts";
import { nanosFromMs } from "../../../../core/types/calendar.ts";
import { BIGINT, notNull, type SqlType, STRING, timestampLtz } from "../../../../core/types/sql-type.ts";
import type { Value } from "../../../../core/types/value.ts";
import type { ListedFile } from "./listing.ts";

interface Metadata {
  readonly type: SqlType;
  valueFor(file: ListedFile): Value;
}

const MODIFICATION_TIME: Metadata = {
  type: notNull(timestampLtz(3)),
  valueFor: (file) => nanosFromMs(file.modifiedMs),
};

export const FILE_METADATA: Readonly<Record<string, Metadata>> = {
  "file.path": { type: notNull(STRING), valueFor: (file) => file.path },
  "file.name": { type: notNull(STRING), valueFor: (file) => basename(file.path) },
  "file.size": { type: notNull(BIGINT), valueFor: (file) => BigInt(file.size) },
  "file.modification-time": MODIFICATION_TIME,
  [ROWTIME]: MODIFICATION_TIME,
};
