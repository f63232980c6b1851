/** The jdbc connector against a real Postgres and a real MySQL, which all these suites share. */
import { describe } from "bun:test";
import { useDatabases } from "./jdbc/databases.ts";
import { sinkSuite } from "./jdbc/sink.ts";

const servers = useDatabases();

for (const server of Object.values(servers)) {
  describe(server.name, () => {
    describe("sink", () => sinkSuite(server));
  });
}
