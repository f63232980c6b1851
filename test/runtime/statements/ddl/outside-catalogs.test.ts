import { expect, onTestFinished, test } from "bun:test";
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { BIGINT } from "../../../../core/types/sql-type.ts";
import { CATALOG_TYPES } from "../../../../runtime/connectors/registry.ts";
import { refused, TestEngine } from "../../../support/engine.ts";

/** A catalog that can only be read, whose tables each generate two rows. */
async function setUp() {
  const world = { isDown: false, tables: new Map([["shop.orders", ["id"]]]) };
  const names = () => {
    if (world.isDown) throw new UnreachableError("The registry is down.");
    return [...world.tables.keys()].map((name) => name.split("."));
  };
  CATALOG_TYPES.set("registry", {
    check() {},
    addressOf: () => ({ connector: "datagen", "number-of-rows": "2" }),
    open: async () => ({
      databases: async () => [...new Set(names().map(([database]) => database))],
      tables: async (database) => names().flatMap(([own, name]) => (own === database ? name : [])),
      async describe(database, name) {
        names();
        const columns = world.tables.get(`${database}.${name}`);
        if (columns?.length === 0) throw new UserError("It has no columns.");
        const schema = { columns: columns?.map((name) => ({ kind: "physical", name, type: BIGINT })) };
        return columns && { schema, partitionBy: [] };
      },
    }),
  });
  onTestFinished(() => void CATALOG_TYPES.delete("registry"));
  const t = await TestEngine.open();
  await t.sql("CREATE CATALOG c WITH ('type' = 'registry')");
  return { t, world };
}

const columnsOf = async (t, table) => (await t.sql(`DESCRIBE ${table}`)).map(([name]) => name);

test("statements see the tables that others create, alter and drop", async () => {
  const { t, world } = await setUp();
  expect(await t.sql("SELECT COUNT(*) FROM c.shop.orders")).toEqual([[2]]);
  world.tables.set("shop.orders", ["id", "total"]).set("hr.staff", ["id"]).set("hr.odd", []);
  expect(await columnsOf(t, "c.shop.orders")).toEqual(["id", "total"]);
  expect(await t.sql("SHOW DATABASES FROM c")).toEqual([["default"], ["hr"], ["shop"]]);
  expect(await t.sql("USE c.hr; SHOW TABLES")).toEqual([["odd"], ["staff"]]);
  await refused(t, "SELECT * FROM odd", "It has no columns.");
  expect(await t.sorted("SELECT table_name, column_name FROM information_schema.`columns`")).toEqual([
    ["orders", "id"],
    ["orders", "total"],
    ["staff", "id"],
  ]);
  world.tables.delete("shop.orders");
  await refused(t, "SELECT * FROM shop.orders", "does not exist");
  expect(await t.sql("SHOW DATABASES")).toEqual([["default"], ["hr"]]);
});

test("a view goes on with a table that is dropped and comes back", async () => {
  const { t, world } = await setUp();
  await t.sql("CREATE VIEW v AS SELECT id FROM c.shop.orders");
  world.tables.delete("shop.orders");
  await refused(t, "SELECT * FROM v", "It has been dropped.");
  expect(await t.sql("SHOW TABLES FROM c.shop")).toEqual([]);
  world.tables.set("shop.orders", ["id"]);
  expect(await t.sql("SELECT COUNT(*) FROM v")).toEqual([[2]]);
});

test("a computed column is kept here, and the rest of a table is its catalog's", async () => {
  const { t, world } = await setUp();
  await t.sql("ALTER TABLE c.shop.orders ADD twice AS id * 2");
  world.tables.set("shop.orders", ["id", "total"]);
  expect(await columnsOf(t, "c.shop.orders")).toEqual(["id", "twice", "total"]);
  await refused(t, "ALTER TABLE c.shop.orders ADD note STRING", "belong to the catalog 'c'");
  await refused(t, "ALTER TABLE c.shop.orders RENAME TO sales", "cannot be renamed");
  for (const statement of ["DROP TABLE c.shop.orders", "CREATE TABLE c.shop.t (a INT)", "CREATE DATABASE c.d"]) {
    await refused(t, statement, "can only be read");
  }
  await t.sql("DROP CATALOG c");
  expect(world.tables.size).toBe(1);
});

test("a catalog that is out of reach keeps the tables that it had", async () => {
  const { t, world } = await setUp();
  await t.sql("DESCRIBE c.shop.orders");
  world.isDown = true;
  expect(await t.sql("SHOW TABLES FROM c.shop")).toEqual([["orders"]]);
  expect(t.warnings.join()).toContain("The registry is down.");
  await refused(t, "SELECT * FROM c.shop.other", "The registry is down.");
  await refused(t, "CREATE CATALOG d WITH ('type' = 'registry')", "The registry is down.");
});

test("a user reads only the outside tables that were granted", async () => {
  const { t, world } = await setUp();
  world.tables.set("shop.secrets", ["id"]);
  await t.sql("CREATE USER ann; GRANT SELECT ON c.shop.orders TO ann");
  const ann = t.engine.as("ann");
  expect(await ann.sql("SHOW TABLES FROM c.shop")).toEqual([{ "table name": "orders" }]);
  expect(await ann.sql("SELECT * FROM c.shop.orders")).toHaveLength(2);
  await expect(ann.sql("SELECT * FROM c.shop.secrets")).rejects.toThrow("has no grant");
});

test("applied files may read a catalog that they create, and pruning spares its tables", async () => {
  const { t } = await setUp();
  const sql = "CREATE CATALOG d WITH ('type' = 'registry'); CREATE VIEW d.shop.v AS SELECT id FROM d.shop.orders";
  const apply = async () => (await t.engine.apply([{ name: "a.sql", sql }], { prune: true })).map((one) => one.action);
  expect(await apply()).toEqual(["create", "create"]);
  expect(await apply()).toEqual(["nothing", "nothing"]);
});
