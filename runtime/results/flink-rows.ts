/** A result in the parts that Flink's SQL Gateway pages through. */
import { byteSize } from "../../core/batch/batch.ts";
import type { RowFormat } from "./flink-wire.ts";
import { splitByBytes } from "./pages.ts";
import type { Result } from "./result.ts";

/** Some rows of a result. They stay in columns until they are fetched, as each fetch chooses its format. */
export interface FlinkRows {
  readonly count: number;
  readonly bytes: number;
  /** The entries of `data`, without the brackets. They are made once for each format. */
  json(format: RowFormat): Promise<Uint8Array>;
}

/** In parts of about `partBytes` at most. An empty batch gives an empty part. */
export async function* flinkRows(result: Result, partBytes: number): AsyncGenerator<FlinkRows> {
  const layout = { isQuery: result.kind === "query", isChangelog: result.changelog !== undefined };
  for await (const batch of result.batches) {
    for (const part of splitByBytes(batch, partBytes)) {
      const made = new Map<RowFormat, Promise<Uint8Array>>();
      const make = (format: RowFormat): Promise<Uint8Array> =>
        result.encoded({ kind: "flink", format, ...layout }, [part]).catch((error: unknown) => {
          made.delete(format);
          throw error;
        });
      const json: FlinkRows["json"] = (format) => made.getOrInsertComputed(format, make);
      yield { count: part.length, bytes: byteSize(part), json };
    }
  }
}
