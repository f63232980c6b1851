/**
 * A transcript is every result of a script as one stream of JSON lines. The console's page reads it too, so this file
 * imports nothing.
 *
 *     {"kind":"query","columns":[…],"warnings":[]}    a result begins
 *     {"rows":[[…],…]}                                any number of times
 *     {"end":true}                                    it is whole
 *     {"error":{…}}                                   at any point, and then the last line
 *
 * `mtbin sql --url` names a `form` of text in `Accept`, so that it can pass the rows on unread. They then come as:
 *
 *     {"bytes":1234,"formulas":["note"]}              followed by so many bytes of that text
 *
 * With `sortkeys=true` there, the changes of a query also have the columns that it is ordered by, for `live-rows.ts`.
 */
export const TRANSCRIPT_TYPE = "application/vnd.mtbin.transcript+ndjson";

/** It takes a reader, as not every browser can iterate over a stream. */
export async function* linesOf(response: Response): AsyncGenerator<string> {
  const reader = response.body?.getReader();
  if (!reader) return;
  const decoder = new TextDecoder();
  let unfinished = "";
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      const lines = decoder.decode(next.value, { stream: true }).split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop() as string;
      yield* lines;
    }
  } finally {
    // Leaving early closes the connection, which stops the script.
    reader.cancel().catch(() => {});
  }
}
