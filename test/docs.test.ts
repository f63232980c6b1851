import { expect, test } from "bun:test";
import { mkdirSync } from "node:fs";
import { TestServer } from "./support/binary.ts";
import { blocksOf, PAGES } from "./support/docs.ts";

const runnable = (page) => blocksOf(page).filter(({ needs }) => !needs);

test.each(PAGES.filter((page) => runnable(page).length > 0))(
  "the SQL of %s runs, and gives what it shows",
  async (page) => {
    await using server = await TestServer.start();
    for (const { sql, shown } of runnable(page)) {
      for (const [, path] of sql.matchAll(/'path' = '(.*?)'/g)) mkdirSync(server.path(path), { recursive: true });
      const response = await server.post("/sql", sql, { Accept: "text/csv" });
      const answer = (await response.text()).replaceAll("\r\n", "\n");
      expect(response.ok, answer).toBe(true);
      if (shown) expect(answer).toBe(shown);
    }
  },
);
