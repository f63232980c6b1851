import { expect, test } from "bun:test";
import { existsSync, mkdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { TestServer } from "./support/binary.ts";
import { blocksOf, PAGES, ROOT, textOf } from "./support/docs.ts";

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

test("every link leads somewhere, and the README leads to every page", () => {
  const anchorsOf = (page) =>
    [...textOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const links = PAGES.flatMap((page) =>
    [...textOf(page).matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? relative(ROOT, join(ROOT, dirname(page), path)) : page,
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
  const listed = links.filter(({ page }) => page === "README.md").map(({ target }) => target);
  expect(PAGES.filter((page) => page !== "README.md" && !listed.includes(page))).toEqual([]);
});
