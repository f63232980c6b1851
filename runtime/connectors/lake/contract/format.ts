/** A lake format, as its catalog, its source and its sink see it. */
import type { OptionReader } from "../../../../core/option-reader.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { LakeTable } from "./table.ts";

/** All but `open` is loaded at start-up, so that one imports the rest of the format when it is first called. */
export interface LakeFormat {
  /** The value of a catalog's option 'type', and of its tables' option 'connector'. */
  readonly name: string;
  /** For messages. */
  readonly title: string;
  /** Whether its tables with a key have `versioning`. Other formats do not enforce their keys. */
  readonly mergesByKey?: boolean;
  /** The properties of a table that it acts on. Any other is kept for other engines, with a warning. */
  readonly properties: readonly string[];
  /** Reads and checks the options that say where a warehouse is, which its tables have too. It contacts nothing. */
  checkWarehouse(options: OptionReader): void;
  /** Throws a UserError if the format cannot hold a table of this shape. The options are the table's properties. */
  checkShape(shape: ConnectorTable): void;
  open(options: Options, machine: Machine): Promise<Warehouse>;
}

/** The databases and tables of one catalog. A name is any text, so one that cannot be a folder's must be refused. */
export interface Warehouse {
  /** Set if a server keeps the names, so that any table can be dropped with no file removed but ours. */
  readonly dropsWithoutRemoving?: boolean;
  databases(): Promise<string[]>;
  /** It does nothing if the database exists. */
  createDatabase(name: string): Promise<void>;
  /** For one that has no tables. */
  dropDatabase(name: string): Promise<void>;
  tables(database: string): Promise<string[]>;
  /** Undefined if there is no such table. */
  load(database: string, name: string): Promise<LakeTable | undefined>;
  /** With no snapshot, and with the shape's options as its properties. Undefined if the name is taken. */
  create(database: string, shape: ConnectorTable): Promise<LakeTable | undefined>;
  /** Removes the table's numbered metadata, and those of its other files whose names `isOurs` accepts. */
  drop(database: string, name: string, isOurs: (path: string) => boolean): Promise<void>;
}
