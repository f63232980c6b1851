import { spyOn } from "bun:test";
import * as flatReader from "../../../core/formats/parquet/flat-reader.ts";
import { Declined } from "../../../core/formats/parquet/pages.ts";

/** Has parquet-wasm decode every column that the work reads, as a reader that shares no decoding with the kernel. */
export async function byLibrary<T>(work: () => Promise<T>): Promise<T> {
  using _declining = spyOn(flatReader, "readFlatGroup").mockImplementation(() => {
    throw new Declined();
  });
  return await work();
}
