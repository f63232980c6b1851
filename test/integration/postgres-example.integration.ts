import { expect, test } from "bun:test";
import { join } from "node:path";
import { urlOf } from "../../scripts/postgres-server.ts";
import { mtbin, TestServer } from "../support/binary.ts";
import { blocksOf, ROOT, textOf } from "../support/docs.ts";
import { runProgram, usePostgres } from "./postgres.ts";

const postgres = usePostgres();

test("the guide from Postgres to a dashboard shows what its example gives", async () => {
  const [example, guide] = [textOf("examples/postgres/dashboard.sql"), textOf("docs/guides/postgres.md")];
  const [declarations, cleanUp] = blocksOf("docs/guides/postgres.md");
  expect(example).toEndWith(declarations.sql);
  await runProgram("psql", [urlOf(postgres), "-f", join(ROOT, "examples/postgres/source.psql")]);
  await using server = await TestServer.start({ args: ["--pg-port", "0"], env: { MTBIN_SECRET_POSTGRES: "postgres" } });
  await Bun.write(server.path("dashboard.sql"), example.replace("5432", String(postgres.port)));
  expect((await mtbin(["apply", "--url", server.url, "dashboard.sql"], { folder: server.folder })).code).toBe(0);

  const [, port] = /postgres(?:ql)?:\/\/\S*:(\d+)/.exec(server.process.stdout + server.process.stderr);
  const read = async () => {
    const address = ["-h", "127.0.0.1", "-p", port, "-d", "default_catalog"];
    const shown = await runProgram("psql", [...address, "-c", "SELECT * FROM revenue ORDER BY region"]);
    return shown.replace(/ +$/gm, "").replace("(2 rows)\n\n", "```");
  };
  const before = await read();
  await runProgram("psql", [urlOf(postgres), "-c", /"(UPDATE .*)"/.exec(guide)[1]]);
  await server.sql("FLUSH");
  const after = await read();
  expect(after).not.toBe(before);
  for (const shown of [before, after]) expect(guide).toContain(shown);
  await server.sql(cleanUp.sql);
  expect(await runProgram("psql", [urlOf(postgres), "-Atc", "TABLE pg_replication_slots"])).toBe("");
});
