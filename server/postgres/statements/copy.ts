/** COPY to and from the client. */
import {
  BINARY_HEADER,
  BINARY_TRAILER,
  dotted,
  limit,
  pastLimit,
  quoteName,
  resultOfRows,
  type TextCopyFormat,
} from "../../../runtime/engine.ts";
import { COPY_DONE, type ColumnDescription, copyData, copyStart } from "../wire/backend.ts";
import { type Channel, roomFor } from "../wire/channel.ts";
import { PostgresError } from "../wire/errors.ts";
import { malformed } from "../wire/fields.ts";
import { framesOf } from "../wire/frames.ts";
import { readRequest } from "../wire/frontend.ts";
import type { Command, CopyTable, Excerpt } from "./commands.ts";
import type { Context } from "./context.ts";
import { ResultRows } from "./result-rows.ts";
import { isQuery } from "./script.ts";
import { sendRows } from "./send-rows.ts";
import type { Outcome, Rows } from "./statement.ts";

/** Messages of one row each are gathered in blocks of this size. */
const BLOCK_BYTES = 64 << 10;

export async function copyOut(
  context: Context,
  { source, format }: Command & { kind: "copyOut" },
  signal: AbortSignal,
): Promise<Outcome> {
  const { channel } = context;
  const query = "table" in source ? queryOf(source) : source;
  if (!isQuery(query.text)) throw new PostgresError("syntax", "COPY needs a table or a query.");
  const rows = (await context.runSql(query, signal)).rows as Rows;
  channel.write(copyStart("out", format.kind === "binary", rows.columns.length));
  if (format.kind !== "binary" && format.header) await sendHeader(channel, rows.columns, format, signal);
  const count = await (format.kind === "binary"
    ? sendBinary(channel, rows, signal)
    : sendRows(channel, rows, format, Infinity, signal));
  channel.write(COPY_DONE);
  return { tag: `COPY ${count}` };
}

function queryOf({ table, columns }: CopyTable): Excerpt {
  return {
    text: `SELECT ${columns?.map(quoteName).join(", ") ?? "*"} FROM ${dotted(table.parts)}`,
    offset: Number.NaN,
  };
}

/** Drivers expect the header in the same message as what follows it. */
async function sendBinary(channel: Channel, rows: Rows, signal: AbortSignal): Promise<number> {
  const format = { kind: "binary" } as const;
  const [first] = await Array.fromAsync(rows.read(1, format));
  if (!first) {
    channel.write(copyData(BINARY_HEADER, BINARY_TRAILER));
    return 0;
  }
  for (const { body } of framesOf(first.bytes)) channel.write(copyData(BINARY_HEADER, body));
  const count = first.count + (await sendRows(channel, rows, format, Infinity, signal));
  channel.write(copyData(BINARY_TRAILER));
  return count;
}

function sendHeader(
  channel: Channel,
  columns: readonly ColumnDescription[],
  format: TextCopyFormat,
  signal: AbortSignal,
): Promise<number> {
  const types = Object.fromEntries(columns.map((_, index) => [`column ${index}`, "STRING"]));
  const names = new ResultRows(
    resultOfRows(
      "query",
      types,
      columns.map(({ name }) => name),
    ),
    signal,
  );
  return sendRows(channel, names, { ...format, forceQuote: [] }, Infinity, signal);
}

/** As an upload does, it adds all its rows or none, and has the same limits. */
export async function copyIn(
  context: Context,
  { table, columns, format }: Command & { kind: "copyIn" },
  signal: AbortSignal,
): Promise<Outcome> {
  const { channel, session, transaction } = context;
  transaction.checkWritable();
  const target = session.copyTarget(table, columns);
  channel.write(copyStart("in", format.kind === "binary", target.columnCount));
  channel.flush();
  using room = new DisposableStack();
  const count = await target.load(await receive(channel, room, signal), format);
  transaction.countWrites(1);
  return { tag: `COPY ${count}` };
}

async function receive(channel: Channel, room: DisposableStack, signal: AbortSignal): Promise<Uint8Array> {
  const blocks: Buffer[] = [];
  let pieces: Buffer[] = [];
  let [bytes, gatheredBytes] = [0, 0];
  for (;;) {
    const request = readRequest(channel.poll() ?? (await channel.read()));
    signal.throwIfAborted();
    if (request.kind === "copyDone") return Buffer.concat([...blocks, ...pieces]);
    if (request.kind === "copyFail")
      throw new PostgresError("canceled", `The client gave up the COPY: ${request.text}`);
    // A client may have sent these before it knew that its statement was a COPY.
    if (request.kind === "sync" || request.kind === "flush") continue;
    if (request.kind !== "copyData") throw malformed("of another kind came in the middle of a COPY");
    bytes += request.bytes.length;
    if (bytes > limit("body-size")) throw pastLimit("body-size", "The COPY is too large", "Send it in parts.");
    if (request.bytes.length > 0) pieces.push(request.bytes);
    if (bytes - gatheredBytes < BLOCK_BYTES) continue;
    room.use(roomFor(bytes - gatheredBytes));
    blocks.push(Buffer.concat(pieces));
    [pieces, gatheredBytes] = [[], bytes];
  }
}
