/**
 * A catalog whose databases and tables are kept elsewhere, such as a lake's. Each of its tables is a connector's table.
 * mtbin records those that its statements name, so that they have ids, grants and dependants as any others do.
 */
import type { OptionReader } from "../../../core/option-reader.ts";
import type { Machine } from "../../system/machine.ts";
import type { ConnectorTable, Options } from "./connector.ts";

export interface CatalogType {
  /**
   * Set if it keeps no definitions, and infers its tables, as brokers do. They then lie under mtbin's own databases and
   * tables. Those are created, altered and dropped as in any catalog, and may give other options than their address.
   */
  readonly isOverlay?: boolean;
  /** Reads and checks a catalog's own options, and throws a UserError if they are wrong. Contacts nothing. */
  check(options: OptionReader): void;
  /** The database that USE CATALOG chooses, unless 'default-database' names one. Without it that is `default`. */
  readonly defaultDatabase?: string;
  /** The options that lead to a table of this name, 'connector' among them. No statement may give others in their place. */
  addressOf(place: TablePlace): Options;
  /** For one statement's questions. */
  open(options: Options, machine: Machine): Promise<OutsideCatalog>;
}

export interface TablePlace {
  /** The catalog's own, without 'type' and 'default-database'. */
  readonly options: Options;
  readonly database: string;
  readonly name: string;
  /** Identifies the data directory, for a connector that marks what it makes. */
  readonly directoryId: string;
}

/** If it is out of reach, it throws an UnreachableError. It never answers as if its tables had gone. */
export interface OutsideCatalog {
  databases(): Promise<string[]>;
  tables(database: string): Promise<string[]>;
  /** Undefined if there is no such table. Any other UserError says why mtbin cannot use it, and is shown to whoever tries. */
  describe(database: string, name: string): Promise<OutsideTable | undefined>;
  /** A catalog without one can only be read. Materialized tables and CREATE TABLE AS go through their sink instead. */
  readonly editor?: CatalogEditor;
  close?(): Promise<void>;
}

export interface OutsideTable extends Pick<ConnectorTable, "schema" | "partitionBy"> {
  readonly comment?: string;
  /** Besides its address. */
  readonly options?: Options;
  /** Set if it was inferred from a sample, so that it may differ when nothing has changed. */
  readonly isGuessed?: boolean;
}

export interface CatalogEditor {
  createDatabase(name: string): Promise<void>;
  /** Its tables have been dropped. */
  dropDatabase(name: string): Promise<void>;
  createTable(table: ConnectorTable): Promise<void>;
  /** Its key and its partitions stay. A column that is kept has its `fieldId`. Without this, only what mtbin alone knows can change. */
  alterTable?(current: ConnectorTable, next: ConnectorTable): Promise<void>;
  /** Throws a UserError if the table may not be dropped. No table is dropped before all of a statement's have passed. */
  checkDrop?(table: ConnectorTable): Promise<void>;
  dropTable(table: ConnectorTable): Promise<void>;
}
