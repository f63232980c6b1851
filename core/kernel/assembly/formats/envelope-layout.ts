/**
 * How a format of JSON changes wraps its rows, as `core/formats/cdc/envelope.ts` writes it down. A member is a field of
 * the envelope's own ROW, or of one inside it.
 *
 *   envelope:  style:i32 | row:u32 | old:u32 (a member) | new:u32 (a member) | least old members:i32 |
 *              rules:u32 | rule count:i32 | metadata:u32 | metadata count:i32
 *   rule:      member:u32 | words:u32 (a ROW of them) | actions:u32 (an i32 for each word)
 *   metadata:  member:u32 | milliseconds in its unit:i32 (0: it is no time)
 */
export const STYLE: usize = 0;
export const ROW: usize = 4;
export const OLD: usize = 8;
export const NEW: usize = 12;
export const LEAST_OLD_MEMBERS: usize = 16;
export const RULES: usize = 20;
export const RULE_COUNT: usize = 24;
export const METADATA: usize = 28;
export const METADATA_COUNT: usize = 32;

export const MEMBER: usize = 0;
export const WORDS: usize = 4;
export const ACTIONS: usize = 8;
export const RULE_BYTES: usize = 12;
export const UNIT_MS: usize = 4;
export const METADATA_BYTES: usize = 8;

export const enum Style {
  /** Debezium has a whole old row and a whole new one. */
  TwoRows,
  /** Maxwell has one row, and the old values of the columns that changed. */
  OneRow,
  /** Canal has a list of each. */
  RowList,
}

export const enum Action {
  /** The next rule decides. */
  Pass,
  Skip,
  Insert,
  Update,
  Delete,
  Decline,
}
