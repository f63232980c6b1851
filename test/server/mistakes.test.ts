/** A misspelt keyword is named, and pointed at, in every client of the built binary. */
import { expect, test } from "bun:test";
import { mtbin, Process } from "../support/binary.ts";
import { GatewayClient } from "../support/gateway.ts";
import { connect, startWithPostgres } from "../support/postgres-port.ts";

const SQL = "CREATE VIEW v AS SELECT '😀' AS id FORM orders";
const MESSAGE = "Syntax error at 'FORM'. Did you mean 'FROM'?";
const COLUMN = 35;

test("every client names the typo and points at it", async () => {
  await using server = await startWithPostgres({ files: { "pipeline/view.sql": [SQL] } });
  const { folder, url } = server;

  const { error } = await (await server.post("/sql", SQL)).json();
  expect(error).toMatchObject({ message: MESSAGE, line: 1, column: COLUMN });

  const gateway = await GatewayClient.open(server);
  await expect(gateway.run(SQL)).rejects.toThrow(`${MESSAGE}\nAt line 1, column ${COLUMN}:`);

  const postgres = await connect(server);
  const refusal = await postgres.query(SQL).catch((error) => error);
  expect(refusal).toMatchObject({ message: MESSAGE, code: "42601", position: String(COLUMN) });

  for (const args of [
    ["sql", "-e", SQL],
    ["apply", "pipeline"],
  ]) {
    const { stderr } = await mtbin([...args, "--url", url], { folder });
    expect(stderr).toContain(MESSAGE);
    // The emoji is two columns wide.
    expect(stderr).toEndWith(`line 1, column ${COLUMN}:\n  ${SQL}\n  ${" ".repeat(COLUMN)}^\n`);
  }

  const shell = Process.forTest(["sql", "--url", url], { folder, terminal: true });
  await shell.shows(/> /);
  shell.type("SELECT id FORM orders;\r");
  await shell.shows(/Did you mean 'FROM'\?[\s\S]*orders;\s*\n {12}\^~~~(?!~)/);
  shell.type("WATCH SELECT n FROM (VALUES ('b', 1), ('c', 2), ('a', 3)) t (n, place) ORDER BY place DESC;\r");
  await shell.shows(/[│|] a [│|]\s*\n[│|] c [│|]\s*\n[│|] b [│|]/);
});
