import { expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { mtbin, TestServer } from "../support/binary.ts";
import { KafkaStandIn } from "../support/kafka-stand-in.ts";
import { Caller } from "../support/routes.ts";

const SKIP = "ALTER MATERIALIZED TABLE total RESUME WITH ('scan.skip-failed' = 'true'); FLUSH";
const KEPT = "SELECT table_name, record, place FROM information_schema.skipped_records ORDER BY table_name";

test("a topic's record stays passed over through a kill and a restore, and can be replayed once it has expired", async () => {
  using broker = await KafkaStandIn.start();
  const [log] = broker.create("orders");
  const bad = { id: 2, amount: "12 EUR", card: "4111" };
  log.append([{ id: 1, amount: 5 }, bad, { id: 3, amount: 7 }]);
  await using server = await TestServer.start();
  await server.sql(`CREATE TABLE orders (id INT, amount INT, card STRING) ${broker.with({ topic: "orders" })};
    CREATE TABLE mended (id INT, amount INT);
    CREATE MATERIALIZED TABLE total AS
      SELECT SUM(amount) AS n FROM (SELECT amount FROM orders UNION ALL SELECT amount FROM mended)`);
  await expect(server.sql("FLUSH")).rejects.toThrow("offset 1");
  await server.restart("SIGKILL");
  await server.sql(SKIP);

  const run = (...args) => mtbin(args, { folder: server.folder });
  expect((await run("backup", "--data", "data", "saved")).code).toBe(0);
  await server.process.stop("SIGKILL");
  rmSync(server.path("data"), { recursive: true });
  expect((await run("restore", "saved", "--data", "data")).code).toBe(0);
  await server.restart();
  await server.sql(`ALTER MATERIALIZED TABLE total REBUILD;
    CREATE MATERIALIZED TABLE counted REFRESH_MODE = FULL AS SELECT COUNT(*) AS n FROM orders; FLUSH`);
  const numbers = ["TABLE total", "TABLE counted", "SELECT SUM(id) FROM orders"].map((sql) => server.value(sql));
  expect(await Promise.all(numbers)).toEqual([12, 2, 4]);
  const kept = ["counted", "total"].map((name) => [name, JSON.stringify(bad), expect.stringContaining("offset 1")]);
  expect(await server.sql(KEPT)).toEqual(kept);

  log.expire(3);
  await expect(server.sql("ALTER TABLE orders SET ('json.decimal-separator' = ',')")).rejects.toThrow("been removed");
  await server.sql(`INSERT INTO mended
    SELECT JSON_VALUE(record, '$.id' RETURNING INT), CAST(REPLACE(JSON_VALUE(record, '$.amount'), ' EUR', '') AS INT)
    FROM information_schema.skipped_records WHERE table_name = 'total'; FLUSH total`);
  expect(await server.value("TABLE total")).toBe(24);

  const reader = await new Caller(server).newUser("rita", "reader");
  await server.sql("GRANT SELECT ON total TO rita; GRANT SELECT ON mended TO rita");
  expect(await reader.sql(KEPT)).toEqual([["total", null, expect.stringContaining("withheld")]]);
  await server.sql("GRANT SELECT ON orders TO rita");
  expect(await reader.sql(KEPT)).toEqual(kept.slice(1));
});
