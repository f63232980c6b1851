import { expect, test } from "bun:test";
import { TestEngine } from "../../support/engine.ts";
import { variable } from "../../support/pipeline.ts";

async function run(t, script, variables) {
  const results = await Array.fromAsync(t.session.execute(script, { variables }), async (result) => ({
    rows: await result.rows(),
    warnings: result.warnings,
  }));
  return { rows: results.at(-1).rows, warnings: results.flatMap(({ warnings }) => warnings) };
}

test("a variable is filled in in options, settings, hints and paths, and its value is only text", async () => {
  const t = await TestEngine.open();
  const odd = `it's'); DROP TABLE t; -- $& ${variable("dir")}\n`;
  t.addFile("in/a.csv", ["1;2"]);
  const variables = { odd, dir: "in", sign: ";", zone: "Asia/Tokyo" };
  const { rows } = await run(
    t,
    `CREATE DATABASE d WITH ('note' = '<${variable("odd")}>'); DESCRIBE DATABASE EXTENDED d`,
    variables,
  );
  expect(rows.at(-1)).toEqual(["option:note", `<${odd}>`]);
  await run(t, `SET table.local-time-zone = ${variable("zone")}`, variables);
  expect(t.session.settings.timeZone).toBe("Asia/Tokyo");
  await run(t, `SET 'pipeline.name' = '${variable("none:-a:-b")} ${variable("dir:-out")}'`, variables);
  expect(t.session.settings.jobName).toBe("a:-b in");
  const query = `SELECT b, '${variable("dir")}' -- ${variable("unknown")}
    FROM '${variable("dir")}/*.csv' (a INT, b INT) /*+ OPTIONS('csv.field-delimiter' = '${variable("sign")}') */`;
  expect(await run(t, query, variables)).toEqual({
    rows: [[2, variable("dir")]],
    warnings: [`${variable("dir")} is filled in only in an option or a path, and stays as it is elsewhere.`],
  });
  await expect(run(t, query, { ...variables, sign: "*/" })).rejects.toThrow("would end its hint");
  await expect(run(t, `SELECT INTERVAL '${variable("dir")}' DAY`, variables)).rejects.toThrow(
    `not a valid interval literal. ${variable("dir")} is filled in only in an option or a path`,
  );
});

test("one that is missing stops a script before it begins, and an error has its place in what was written", async () => {
  const t = await TestEngine.open();
  const script = `CREATE TABLE t (a INT);\nCREATE DATABASE d WITH ('k' = '${variable("pem")}'); SELECT nothing FROM t`;
  expect(await t.refusal(script)).toMatchObject({
    message: "The variable 'pem' has no value. Give it one with --var pem=VALUE or --vars FILE.",
    statement: 2,
    location: { line: 2, column: 31 },
  });
  await expect(t.session.prepare(`SET 'k' = '${variable("toString")}'`)).rejects.toThrow("'toString' has no value");
  expect(await t.sql("SHOW TABLES")).toEqual([]);
  const { location } = await run(t, script, { pem: "one\ntwo\nthree" }).catch((error) => error);
  expect(location).toMatchObject({ line: 2, column: 53, snippet: expect.stringContaining(variable("pem")) });
});
