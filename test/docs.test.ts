import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { blocksOf, PAGES, PEERS, peersOf, ROOT, SELF_CONTAINED_PAGES, stepsOf, textOf } from "./support/docs.ts";
import { followPages } from "./support/docs-reader.ts";

test.each(SELF_CONTAINED_PAGES)("%s runs, and gives what it shows", (page) => followPages([page]));

test("the tutorial runs on the server that has the README's first table", () =>
  followPages(["README.md", "docs/guides/tutorial.md"]));

test("every block of SQL is run, and every answer is compared", () => {
  const forgotten = PAGES.flatMap((page) => {
    const steps = stepsOf(page);
    const commands = steps.filter(({ kind }) => kind === "commands");
    const paths = commands.flatMap(({ text }) => text.split(/[\s='"@<]+/));
    const isNamed = (file) => paths.some((path) => path && !relative(path, file).startsWith(".."));
    const isUsed = ({ place, file }) =>
      file ? isNamed(file) : steps.some((step) => step.place === place || step.answer?.place === place);
    return blocksOf(page).filter((block) => /sql$|^output$|^error$/i.test(block.language) && !isUsed(block));
  });
  expect(forgotten.map(({ place }) => place)).toEqual([]);
});

test("every peer that a page needs is one that the integration test can start", () => {
  expect(PAGES.flatMap(peersOf).filter((peer) => !(peer in PEERS))).toEqual([]);
});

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
