/** The jdbc connector against a real Postgres and a real MySQL, which all these suites share. */
import { describe } from "bun:test";
import { useDatabases } from "./jdbc/databases.ts";
import { lookupSuite } from "./jdbc/lookup.ts";
import { scanSuite } from "./jdbc/scan.ts";
import { servedSuite } from "./jdbc/served.ts";
import { sinkSuite } from "./jdbc/sink.ts";
import { valuesSuite } from "./jdbc/values.ts";

const servers = useDatabases();

for (const server of Object.values(servers)) {
  describe(server.name, () => {
    describe("sink", () => sinkSuite(server));
    describe("scan", () => scanSuite(server));
    describe("lookup", () => lookupSuite(server));
    describe("values", () => valuesSuite(server));
    describe("served", () => servedSuite(server));
  });
}
