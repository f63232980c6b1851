/** A lake's warehouse as an outside catalog. */

import { UserError } from "../../../core/errors.ts";
import { OptionReader } from "../../../core/option-reader.ts";
import type { TableColumn } from "../../../core/plan/table-schema.ts";
import type { Machine } from "../../system/machine.ts";
import type { ConnectorTable } from "../connector/connector.ts";
import type { CatalogType, OutsideCatalog, OutsideTable } from "../connector/outside-catalog.ts";
import type { LakeFormat, Warehouse } from "./contract/format.ts";
import { DATABASE_KEY, type LakeOptions, LakePlace, lakeOptionsOf, OWNER_KEY, TABLE_KEY } from "./contract/options.ts";
import type { LakeTable } from "./contract/table.ts";
import { Ownership } from "./sink/ownership.ts";
import { readRetention } from "./sink/retention.ts";

const MOST_ATTEMPTS = 10;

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
      alterTable: async (current, next) =>
        alter(await placeOf(current), current, next, lakeOptionsOf(format, next.options)),
      checkDrop: async (table) => new Ownership(await placeOf(table)).checkDrop(),
      dropTable: async (table) => new Ownership(await placeOf(table)).drop(),
    },
  };
}

async function alter(
  place: LakePlace,
  current: ConnectorTable,
  next: ConnectorTable,
  { properties: wanted }: LakeOptions,
): Promise<void> {
  const { properties: old } = place.options;
  const [before, after] = [current, next].map(({ schema }) =>
    schema.columns.filter((column) => column.kind === "physical"),
  );
  const columns = Bun.deepEquals(before, after) ? undefined : after;
  const properties = Object.fromEntries(Object.entries(wanted).filter(([key, value]) => old[key] !== value));
  const removed = Object.keys(old).filter((key) => !(key in wanted));
  if (!columns && removed.length + Object.keys(properties).length === 0) return;
  readRetention(new OptionReader(wanted));
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    const table = await place.require();
    if (!table.alter)
      throw new UserError(`${place.subject} takes a change to its columns or its properties only from its own tools.`);
    if (columns && !Bun.deepEquals(definitionOf(table).schema.columns, before)) break;
    if (await table.alter({ columns, properties, removed })) return;
  }
  throw new UserError(`${place.subject} was changed meanwhile. Try again.`);
}

function definitionOf({ schema: { fields, key, partitionBy }, comment }: LakeTable): OutsideTable {
  const columns = fields.map(
    ({ id, name, type, comment }): TableColumn => ({ kind: "physical", name, type, fieldId: id, comment }),
  );
  const primaryKey = key.length > 0 ? { name: `PK_${key.join("_")}`, columns: key } : undefined;
  return { schema: { columns, primaryKey }, partitionBy, comment };
}
