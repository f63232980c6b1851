/** From the lines that a database gives to batches of the declared columns. */

import { BATCH_ROWS, type Batch, type Column } from "../../../../core/batch/batch.ts";
import { concatBatches } from "../../../../core/batch/reshape.ts";
import { constantColumn } from "../../../../core/batch/values.ts";
import { UserError } from "../../../../core/errors.ts";
import { LINE_FEED } from "../../../../core/formats/format/charset.ts";
import { DecodeError } from "../../../../core/formats/format/decoder.ts";
import { jsonColumnReader } from "../../../../core/formats/json/values.ts";
import { CopyTextDecoder } from "../../../../core/formats/postgres/copy-text.ts";
import { POSTGRES_TEXT } from "../../../../core/formats/postgres/values.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { RelationRead } from "../../../../core/plan/reads.ts";
import { nanosFromMs } from "../../../../core/types/calendar.ts";
import type { Semantics } from "../../../../core/types/semantics.ts";
import { isJsonShaped, STRING, withNullable } from "../../../../core/types/sql-type.ts";
import { type Pair, type RemoteTable, titleOf } from "../table/remote-table.ts";

const BLOCK_BYTES = 1 << 20;
const SAMPLED_LINES = 64;

/** The same bytes, as whole lines that make one batch each. */
export async function* blocksOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let waiting: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of chunks) {
    waiting.push(chunk);
    bytes += chunk.length;
    if (bytes < BLOCK_BYTES || !chunk.includes(LINE_FEED)) continue;
    const rest = yield* wholeLines(Buffer.concat(waiting));
    [waiting, bytes] = [[rest], rest.length];
  }
  yield* wholeLines(Buffer.concat(waiting));
}

/** Returns what follows the last line. The first few lines tell how many bytes make a batch. */
function* wholeLines(text: Buffer): Generator<Buffer, Buffer> {
  const end = text.lastIndexOf(LINE_FEED) + 1;
  for (let start = 0; start < end; ) {
    let sampled = start;
    for (let lines = 0; lines < SAMPLED_LINES && sampled < end; lines++) sampled = text.indexOf(LINE_FEED, sampled) + 1;
    const wanted = start + ((sampled - start) * BATCH_ROWS) / SAMPLED_LINES;
    const cut = text.indexOf(LINE_FEED, Math.min(wanted, end) - 1) + 1;
    yield text.subarray(start, cut);
    start = cut;
  }
  return text.subarray(end);
}

export function blockDecoder(
  table: RemoteTable,
  columns: readonly Pair[],
  kernel: Kernel,
  semantics: Semantics,
): (block: Uint8Array) => Batch {
  const isJson = ({ type, remote }: Pair): boolean => isJsonShaped(type) && remote.family !== "array";
  const rules = { ...semantics, textOptions: POSTGRES_TEXT, failsOnMissingField: false };
  const readers = columns.map((pair) => (isJson(pair) ? jsonColumnReader(pair, rules) : (column: Column) => column));
  const fields = columns.map((pair) =>
    isJson(pair) ? { ...pair, type: withNullable(STRING, pair.type.nullable) } : pair,
  );
  // A line of no columns has one empty cell.
  const decoder = new CopyTextDecoder(kernel, fields.length > 0 ? fields : [{ name: "", type: STRING }], semantics);
  return (block) => {
    try {
      const batch = concatBatches([...decoder.push(block), ...decoder.end()]);
      return { ...batch, columns: readers.map((read, column) => read(batch.columns[column])) };
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      const advice = error.message.includes("0000-00-00") ? ` ${ZERO_DATES}` : "";
      throw new UserError(`In the database's table ${titleOf(table)}, ${error.message}${advice}`);
    }
  };
}

const ZERO_DATES = "To read MySQL's zero dates as NULL, add zeroDateTimeBehavior=CONVERT_TO_NULL to the URL.";

/** `$rowtime` is the only metadata, and follows the other columns. */
export function withRowtime(batch: Batch, read: Pick<RelationRead, "relation" | "columns">, nowMs: number): Batch {
  const times = read.columns
    .slice(batch.columns.length)
    .map((column) => constantColumn(read.relation.columns[column].type, nanosFromMs(nowMs), batch.length));
  return { ...batch, columns: [...batch.columns, ...times] };
}
