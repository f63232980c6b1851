import { afterAll, expect, test } from "bun:test";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { resolveUserPath } from "../../../../runtime/connectors/stores/paths.ts";
import { systemDisk } from "../../../../runtime/system/disk.ts";

const root = realpathSync(mkdtempSync(join(tmpdir(), "mtbin-paths-")));
afterAll(() => rmSync(root, { recursive: true }));
const work = join(root, "work");
for (const folder of ["work/data", "work-other"]) mkdirSync(join(root, folder), { recursive: true });
symlinkSync(join(root, "work-other"), join(work, "link"));
const rules = { workingDirectory: work, allowed: [work], dataDirectory: join(work, "data") };
const reach = (path, overrides = {}) => resolveUserPath(path, { ...rules, ...overrides }, systemDisk);

test("plain and file: paths are the same, and need not exist", () => {
  for (const path of ["in/a%2F", `${work}/in/a%2F`, `file://${work}/in/a%2F`, `file:${work}/x/../in/a%2F`]) {
    expect(reach(path)).toBe(join(work, "in/a%2F"));
  }
});

test.each(["../work-other", "link", "link/missing", "data", "data/tables"])("%p is refused", (path) => {
  expect(() => reach(path)).toThrow("--allow-path");
  expect(reach(path, { allowed: null })).toStartWith(root);
});

test("a path in another file system is not taken for a local one", () => {
  expect(() => reach("s3://bucket/key")).toThrow("only a local path");
});
