/** The options of a lake table: where it is, how it is read, and the properties that it is created with. */
import { UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import type { Machine } from "../../../system/machine.ts";
import type { Options } from "../../connector/connector.ts";
import type { LakeFormat, Warehouse } from "./format.ts";
import type { LakeTable } from "./table.ts";

export const DATABASE_KEY = "catalog-database";
export const TABLE_KEY = "catalog-table";
/** The id of a data directory. As an option it is the writer's own, and as a property that of the table's creator. */
export const OWNER_KEY = "mtbin.owner";

/** These steer one reader or writer, and are not recorded in the table. */
const SESSION_OPTION = /^(?:scan|source|sink|lookup)\.|^(?:monitor-interval|snapshot-id|as-of-timestamp)$/;

export interface LakeOptions {
  /** Those that `LakeFormat.open` takes. */
  readonly warehouse: Options;
  readonly database: string;
  readonly name: string;
  /** A table that was defined outside a lake's catalog has none. */
  readonly ownerId: string | undefined;
  /** All the others but those of a reader or a writer. */
  readonly properties: Options;
  readonly warnings: readonly string[];
}

export function lakeOptionsOf(format: LakeFormat, options: Options): LakeOptions {
  const known = new Set(["connector"]);
  const reader = new OptionReader(options, "", known);
  format.checkWarehouse(reader);
  const those = (isWanted: (key: string) => boolean): Options =>
    Object.fromEntries(Object.entries(options).filter(([key]) => isWanted(key)));
  const warehouse = those((key) => known.has(key));
  const [database, name, ownerId] = [reader.required(DATABASE_KEY), reader.required(TABLE_KEY), reader.text(OWNER_KEY)];
  const properties = those((key) => !known.has(key) && !SESSION_OPTION.test(key));
  return { warehouse, database, name, ownerId, properties, warnings: reader.warnings };
}

/** A table's name in its warehouse. */
export class LakePlace {
  private constructor(
    readonly warehouse: Warehouse,
    readonly options: LakeOptions,
    /** For messages. */
    readonly subject: string,
    readonly machine: Machine,
  ) {}

  static async open(format: LakeFormat, options: Options, machine: Machine): Promise<LakePlace> {
    const read = lakeOptionsOf(format, options);
    const subject = `The ${format.title} table '${read.database}.${read.name}'`;
    return new LakePlace(await format.open(read.warehouse, machine), read, subject, machine);
  }

  find(): Promise<LakeTable | undefined> {
    return this.warehouse.load(this.options.database, this.options.name);
  }

  async require(): Promise<LakeTable> {
    const table = await this.find();
    if (table) return table;
    throw new UserError(`${this.subject} does not exist.`);
  }
}
