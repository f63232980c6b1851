/** What a protocol needs that has statements and types of its own, as Postgres's has. None of it holds any rights. */
export type { Batch } from "../core/batch/batch.ts";
export { sliceBatch } from "../core/batch/reshape.ts";
export type { Condition, Span } from "../core/errors.ts";
export { textOfBinary } from "../core/formats/postgres/binary.ts";
export {
  BINARY_HEADER,
  BINARY_TRAILER,
  type ColumnChoice,
  type CopyFormat,
  type TextCopyFormat,
} from "../core/formats/postgres/copy-format.ts";
export { dataRowWriter, type RowLayout } from "../core/formats/postgres/row-messages.ts";
export { typeFromPostgres } from "../core/formats/postgres/source-types.ts";
export {
  type BuiltInType,
  modifierOf,
  oidOf,
  postgresTypeName,
  postgresTypeOf,
  typeOfOid,
  widthOfType,
} from "../core/formats/postgres/types.ts";
export { postgresReader } from "../core/formats/postgres/values.ts";
export { BadValue } from "../core/formats/text/options.ts";
export type { TableColumn } from "../core/plan/table-schema.ts";
export { masked } from "../core/secrets.ts";
export type { Name } from "../core/sql/ast/expression.ts";
export type { Cursor } from "../core/sql/cursor.ts";
export { dataType } from "../core/sql/grammar/data-types.ts";
export { cursorOver, parseType } from "../core/sql/grammar/parser.ts";
export { atStatementEnd } from "../core/sql/grammar/statements.ts";
export { type Token, tokenAt } from "../core/sql/lexer.ts";
export { dotted, quoteString } from "../core/sql/print/text.ts";
export { parseInterval } from "../core/types/interval-text.ts";
export { SHORT_TIMESTAMP_PRECISION } from "../core/types/physical.ts";
export type { Semantics } from "../core/types/semantics.ts";
export {
  bareTypeName,
  decimal,
  type Field,
  INTERVAL_DAY_TIME,
  isInterval,
  isTimestamp,
  MAX_DECIMAL_PRECISION,
  quoteName,
  SMALLINT,
  type SqlType,
  STRING,
  sameType,
  time,
  typeName,
} from "../core/types/sql-type.ts";
export { quoteText } from "../core/types/text.ts";
export { withCanonicalUuids } from "../core/types/uuid-text.ts";
export type { Row, Value } from "../core/types/value.ts";
export { parseDuration } from "../core/units.ts";
export type { TableParts } from "./apply/table-parts.ts";
export {
  MissingResourceError,
  StaleResourceError,
  type TableRequest,
  type TableResource,
  type TableResources,
} from "./apply/table-resources.ts";
export type { DefinitionRecord as TableVersion } from "./catalog/jobs/history.ts";
export { TIME_ZONE_KEY } from "./options/settings.ts";
export { postgresStyle } from "./results/encoding.ts";
export { logicalType } from "./results/flink-wire.ts";
export type { ListedObject, Listing } from "./statements/inspect/listing.ts";
export { Lock, untilAborted } from "./system/locks.ts";
export { Lru } from "./system/lru.ts";
export { turnTaker } from "./system/turns.ts";
