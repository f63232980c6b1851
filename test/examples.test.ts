import { expect, test } from "bun:test";
import { join } from "node:path";
import { mtbin } from "./support/binary.ts";
import { scratchFolder } from "./support/engine.ts";

const ROOT = join(import.meta.dir, "..");

async function lastLines(folder, script, count) {
  const { code, stdout, stderr } = await mtbin(["sql", "--data", "data", "--format", "csv", "-e", script], { folder });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return stdout.trim().split(/\r?\n/).slice(-count);
}

test("the shop: three levels in both modes, with tests and two environments", async () => {
  const folder = scratchFolder();
  const run = (command, ...args) => mtbin([command, join(ROOT, "examples/shop"), ...args], { folder });
  const apply = (name, ...args) => run("apply", "--data", "data", "--vars", join(ROOT, "examples/shop", name), ...args);
  const [tested, applied] = await Promise.all([run("test"), apply("dev.env")]);
  expect([tested.code, applied.code]).toEqual([0, 0]);
  expect(tested.stdout).toEndWith("5 of 5 assertions passed, in 2 files.\n");
  expect((await apply("prod.env", "--dry-run", "--offline")).stdout).toContain(
    "+   'path' = 'reports/prod/best_region'",
  );
  const script = `
    INSERT INTO customers VALUES (1, 'north'), (2, 'south');
    INSERT INTO orders VALUES (1, 1, 10, '2025-01-01 09:00:00'), (2, 2, 15, '2025-01-01 10:00:00'),
      (3, 1, 7, '2025-01-01 11:00:00'), (4, 3, 1, '2025-01-02 09:00:00');
    UPDATE customers SET region = 'east' WHERE id = 1;
    ALTER MATERIALIZED TABLE best_region REFRESH; FLUSH;
    SELECT * FROM best_region ORDER BY sold_on`;
  expect(await lastLines(folder, script, 2)).toEqual(["2025-01-01,east,17.00", "2025-01-02,unknown,1.00"]);
});

test("Iceberg: a pipeline inside the lake, which applies twice", async () => {
  const folder = scratchFolder();
  const apply = () => mtbin(["apply", "--data", "data", join(ROOT, "examples/iceberg")], { folder });
  expect((await apply()).code).toBe(0);
  const script = `
    USE lake.shop;
    INSERT INTO orders VALUES (1, 'north', DATE '2026-03-01', 10), (2, 'south', DATE '2026-03-01', 4);
    INSERT INTO orders VALUES (2, 'north', DATE '2026-03-02', 2.5); FLUSH;
    SELECT * FROM revenue`;
  expect(await lastLines(folder, script, 1)).toEqual(["north,2,12.50"]);
  expect(await apply()).toMatchObject({ code: 0, stdout: expect.not.stringMatching(/create|rebuilt|metadata/) });
});

test("Paimon: revenue moves with a product's category", async () => {
  const folder = scratchFolder();
  expect((await mtbin(["apply", "--data", "data", join(ROOT, "examples/paimon")], { folder })).code).toBe(0);
  const script = `
    USE lake.shop;
    INSERT INTO products VALUES (1, 'audio'), (2, 'light'); INSERT INTO sales VALUES ('2026-03-01', 1, 20), ('2026-03-02', 2, 2.5); FLUSH;
    INSERT INTO products VALUES (2, 'audio'); FLUSH;
    SELECT * FROM revenue`;
  expect(await lastLines(folder, script, 1)).toEqual(["audio,2,22.50"]);
});
