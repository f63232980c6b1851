import { spyOn } from "bun:test";
import * as flatReader from "../../../core/formats/parquet/flat-reader.ts";

/** Has parquet-wasm decode every column that the work reads, as a reader that shares no decoding with the kernel. */
export async function byLibrary<T>(work: () => Promise<T>): Promise<T> {
  using _declining = spyOn(flatReader, "readFlatGroup").mockResolvedValue(undefined);
  return await work();
}
