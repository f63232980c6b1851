import { expect, test } from "bun:test";
import { appendFileSync, mkdirSync } from "node:fs";
import { TestEngine } from "../../support/engine.ts";

async function watching(format) {
  const db = await TestEngine.open();
  mkdirSync(db.path("in"));
  await db.sql(`CREATE TABLE src (n INT, \`größe\` STRING)
    WITH ('connector' = 'filesystem', 'path' = 'in', 'format' = '${format}', 'source.monitor-interval' = '1h');
    CREATE MATERIALIZED TABLE t AS TABLE src`);
  db.append = (text, encoding) => appendFileSync(db.path("in/1"), Buffer.from(text, encoding));
  return db;
}

test.each([
  ["csv", "", (n, text) => `${n},${text}\n`],
  ["csv", "größe;n\n", (n, text) => `${text};${n}\n`],
  ["json", "", (n, text) => `{"n":${n},"größe":"${text}"}\n`],
])("%s in Windows-1252 needs no option, even as it grows through a restart", async (format, header, line) => {
  const db = await watching(format);
  for (const [n, text] of ["plain", "café", "\x80 né"].entries()) {
    db.append((n === 0 ? header : "") + line(n, text), "latin1");
    await db.sql("FLUSH");
    await db.restart();
  }
  for (const table of ["t", "src"])
    expect(await db.sorted(`TABLE ${table}`)).toEqual([
      [0, "plain"],
      [1, "café"],
      [2, "€ né"],
    ]);
});

test("UTF-8 with a bad byte is an error, and not another character set", async () => {
  const db = await watching("csv");
  db.append("1,café\n", "utf8");
  db.append("2,café\n", "latin1");
  expect((await db.refusal("TABLE src")).message).toMatch(/line 2.*charset/);
});
