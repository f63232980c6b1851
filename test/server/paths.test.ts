import { expect, test } from "bun:test";
import { TestServer, until } from "../support/binary.ts";

test("a table follows a glob in the server's own folder across a crash, and no path leads out of that folder", async () => {
  await using server = await TestServer.start({ files: { "a.csv": ["city,amount", "Oslo,1.5"] } });
  await server.sql(`CREATE MATERIALIZED TABLE totals FRESHNESS = INTERVAL '1' SECOND
                    AS SELECT city, SUM(amount) AS total FROM '*.csv' GROUP BY city; FLUSH`);
  await server.restart("SIGKILL");
  server.addFile("b.csv", ["amount;city;note", "2;Oslo;new"]);
  await until(async () => Bun.deepEquals(await server.sql("TABLE totals"), [["Oslo", 3.5]]));
  await expect(server.sql("TABLE '../*.csv'")).rejects.toThrow("--allow-path");
  await expect(server.sql("TABLE 'data/**/*.parquet'")).rejects.toThrow("is in the data directory");
  await server.sql("CREATE MATERIALIZED TABLE every AS SELECT amount FROM '**/*.csv'");
  await server.sql("ASSERT (TABLE every) EQUALS (VALUES 1.5, 2)");
  await expect(server.sql("TABLE '*/mtbin.last-commit' /*+ OPTIONS('format' = 'csv') */")).rejects.toThrow("No file");
});
