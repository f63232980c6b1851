/**
 * Version 1 of the messages of pgoutput, the plug-in of Postgres's own logical replication. Each function takes the
 * place of a message's first byte, which is its kind. Numbers are big-endian, and times are microseconds since 2000.
 *
 *   Begin:     where it commits:u64 | when:i64 | xid:u32
 *   Commit:    flags:u8 | where it commits:u64 | where that record ends:u64 | when:i64
 *   Relation:  oid:u32 | schema\0 | name\0 | identity:u8 | columns:i16 | each: flags:u8 | name\0 | type:u32 | modifier:i32
 *   Insert:    oid:u32 | 'N' tuple
 *   Update:    oid:u32 | perhaps 'K' and the old key's tuple, or 'O' and the old row's | 'N' tuple
 *   Delete:    oid:u32 | 'K' or 'O' tuple
 *   Truncate:  count:i32 | flags:u8 | oid:u32...
 */
import type { Lsn } from "./lsn.ts";

export const Message = {
  Begin: 0x42,
  Commit: 0x43,
  Delete: 0x44,
  Insert: 0x49,
  Relation: 0x52,
  Truncate: 0x54,
  Update: 0x55,
} as const;

const FULL_IDENTITY = 0x66;

export interface Transaction {
  readonly lsn: Lsn;
  readonly time: bigint;
}

/** A table as it was when the changes that follow were made. */
export interface Relation {
  readonly oid: number;
  /** Whether a change carries all of its old row. */
  readonly hasOldRows: boolean;
  readonly columns: readonly { readonly name: string; readonly isKey: boolean; readonly typeOid: number }[];
}

export function readBegin(bytes: Buffer, at: number): Transaction {
  return { lsn: bytes.readBigUInt64BE(at + 1), time: bytes.readBigInt64BE(at + 9) };
}

/** From Postgres's time to milliseconds since 1970. */
export function msOf(time: bigint): number {
  return Math.floor(Number(time) / 1000) + Date.UTC(2000, 0, 1);
}

export function endOfCommit(bytes: Buffer, at: number): Lsn {
  return bytes.readBigUInt64BE(at + 10);
}

/** Of a Relation, an Insert, an Update or a Delete. */
export function oidOf(bytes: Buffer, at: number): number {
  return bytes.readUInt32BE(at + 1);
}

export function readRelation(bytes: Buffer, at: number): Relation {
  const identity = bytes.indexOf(0, bytes.indexOf(0, at + 5) + 1) + 1;
  let next = identity + 3;
  const columns = Array.from({ length: bytes.readUInt16BE(identity + 1) }, () => {
    const [start, nameEnd] = [next, bytes.indexOf(0, next + 1)];
    next = nameEnd + 9;
    return {
      name: bytes.toString("utf8", start + 1, nameEnd),
      isKey: bytes[start] === 1,
      typeOid: bytes.readUInt32BE(nameEnd + 1),
    };
  });
  return { oid: oidOf(bytes, at), hasOldRows: bytes[identity] === FULL_IDENTITY, columns };
}

export function truncatedOids(bytes: Buffer, at: number): number[] {
  return Array.from({ length: bytes.readInt32BE(at + 1) }, (_, index) => bytes.readUInt32BE(at + 6 + 4 * index));
}
