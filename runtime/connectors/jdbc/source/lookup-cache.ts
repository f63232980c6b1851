/** Keeps the rows of the keys that were looked up last, as Flink's partial cache does. */

import { type Batch, byteSize } from "../../../../core/batch/batch.ts";
import { rowsWhere } from "../../../../core/batch/selection.ts";
import { batchOf, rowsOf } from "../../../../core/batch/values.ts";
import { gatherBatch } from "../../../../core/kernel/gather.ts";
import { bufferBytes } from "../../../../core/memory.ts";
import { identityOf, type Row } from "../../../../core/types/value.ts";
import type { Clock } from "../../../system/clock.ts";
import { Lru } from "../../../system/lru.ts";
import type { KeyReader, KeyRequest } from "../../connector/source.ts";
import type { CacheSettings } from "../table/settings.ts";

/** Within a snapshot no row changes, so a cache cannot be wrong. */
export const SNAPSHOT_CACHE: CacheSettings = {
  maxRows: Infinity,
  afterWriteMs: Infinity,
  afterAccessMs: Infinity,
  keepsMissingKeys: true,
};

/** Whatever the options allow, a cache holds no more than about this. */
const CACHE_BYTES = 256 << 20;
/** What the objects of an entry or a row take, besides its values. */
const OBJECT_BYTES = 150;

interface Entry {
  readonly rows: Row[];
  readonly bytes: number;
  readonly writtenMs: number;
  usedMs: number;
}

export function cached(
  reader: KeyReader,
  settings: CacheSettings,
  { lookup, kernel }: KeyRequest,
  clock: Clock,
): KeyReader {
  const types = lookup.columns.map((column) => lookup.relation.columns[column].type);
  const identityOfKey = (key: Row): unknown => identityOf(key.length === 1 ? key[0] : key);
  const budget = bufferBytes(CACHE_BYTES);
  // No entry counts for less than its share, so that there are no more of them than the options allow.
  const entries = new Lru<unknown, Entry>(budget, ({ bytes }) =>
    Math.max(bytes, Math.floor(budget / settings.maxRows)),
  );

  async function fetch(keys: Batch, identities: readonly unknown[], nowMs: number): Promise<Entry[]> {
    const found = await reader.find(keys);
    const rowsByKey = Map.groupBy(rowsOf(found), (row) => identityOfKey(lookup.keys.map(({ right }) => row[right])));
    const rowBytes = Math.ceil(byteSize(found) / (found.length || 1)) + OBJECT_BYTES;
    return identities.map((identity) => {
      const rows = rowsByKey.get(identity) ?? [];
      const entry = { rows, bytes: OBJECT_BYTES + rows.length * rowBytes, writtenMs: nowMs, usedMs: nowMs };
      return entry.rows.length > 0 || settings.keepsMissingKeys ? entries.set(identity, entry) : entry;
    });
  }

  return {
    async find(keys) {
      const nowMs = clock.nowMs();
      const identities = rowsOf(keys).map(identityOfKey);
      const known = identities.map((identity) => {
        const entry = entries.get(identity);
        if (!entry || nowMs - entry.writtenMs >= settings.afterWriteMs) return undefined;
        if (nowMs - entry.usedMs >= settings.afterAccessMs) return undefined;
        entry.usedMs = nowMs;
        return entry;
      });
      const missing = rowsWhere(keys.length, (row) => !known[row]);
      const wanted = Array.from(missing, (row) => identities[row]);
      const added = missing.length > 0 ? await fetch(gatherBatch(kernel, keys, missing), wanted, nowMs) : [];
      return batchOf(
        types,
        [...known, ...added].flatMap((entry) => entry?.rows ?? []),
      );
    },
    close: () => reader.close(),
  };
}
