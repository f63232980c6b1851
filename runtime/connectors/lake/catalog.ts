/** A lake's warehouse as an outside catalog. */
import { UserError } from "../../../core/errors.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { Machine } from "../../system/machine.ts";
import type { ConnectorTable } from "../connector/connector.ts";
import type { CatalogType, OutsideCatalog, OutsideTable } from "../connector/outside-catalog.ts";
import type { LakeFormat, Warehouse } from "./contract/format.ts";
import { DATABASE_KEY, LakePlace, OWNER_KEY, TABLE_KEY } from "./contract/options.ts";
import type { LakeTable } from "./contract/table.ts";
import { Ownership } from "./sink/ownership.ts";

export function lakeCatalog(format: LakeFormat): CatalogType {
  return {
    check: (options) => format.checkWarehouse(options),
    addressOf: ({ options, database, name, directoryId }) => ({
      ...options,
      connector: format.name,
      [DATABASE_KEY]: database,
      [TABLE_KEY]: name,
      [OWNER_KEY]: directoryId,
    }),
    open: async (options, machine) => catalogOver(format, await format.open(options, machine), machine),
  };
}

function catalogOver(format: LakeFormat, warehouse: Warehouse, machine: Machine): OutsideCatalog {
  const placeOf = ({ options }: ConnectorTable): Promise<LakePlace> => LakePlace.open(format, options, machine);
  return {
    databases: () => warehouse.databases(),
    tables: (database) => warehouse.tables(database),
    describe: (database, name) => warehouse.load(database, name).then((table) => table && definitionOf(table)),
    editor: {
      createDatabase: (name) => warehouse.createDatabase(name),
      dropDatabase: (name) => warehouse.dropDatabase(name),
      async createTable(table) {
        const place = await placeOf(table);
        if (!(await new Ownership(place).create(table))) throw new UserError(`${place.subject} already exists.`);
      },
      checkDrop: async (table) => new Ownership(await placeOf(table)).checkDrop(),
      dropTable: async (table) => new Ownership(await placeOf(table)).drop(),
    },
  };
}

function definitionOf({ schema: { fields, key, partitionBy }, comment }: LakeTable): OutsideTable {
  const columns = fields.map(
    ({ id, name, type, comment }): TableColumn => ({ kind: "physical", name, type, fieldId: id, comment }),
  );
  const primaryKey = key.length > 0 ? { name: `PK_${key.join("_")}`, columns: key } : undefined;
  return { schema: { columns, primaryKey }, partitionBy, comment };
}
