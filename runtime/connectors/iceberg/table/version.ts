import type { Options } from "../../connector/connector.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import type { Metadata } from "../metadata/json.ts";
import type { Update } from "../metadata/updates.ts";

/** One version of a table's metadata, in the catalog that decides which comes next. */
export interface TableVersion {
  readonly metadata: Metadata;
  readonly store: ObjectStore;
  readonly storeOptions?: Options;
  /** The newest, which is this very object if nothing has changed. Undefined if the table has been dropped. */
  refresh(): Promise<TableVersion | undefined>;
  /** Undefined if another commit came first. If it throws, the updates may or may not have been made. */
  commit(updates: readonly Update[]): Promise<TableVersion | undefined>;
  /** Does what the commit that made this version may have left undone at a crash. */
  settle?(): Promise<void>;
}
