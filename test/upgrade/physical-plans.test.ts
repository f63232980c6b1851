/**
 * The migration lowers old plans with today's code, while their state is as the old code wrote it. `physical-plans.txt` is
 * therefore never to be updated: if the lowering comes to choose otherwise, the migration must go on choosing as here.
 */

import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { keepsState } from "../../core/physical/operators/registry.ts";
import { Catalog } from "../../runtime/catalog/catalog.ts";
import { openCatalogFile } from "../../runtime/catalog/sqlite/catalog-file.ts";
import { FORMATS } from "../../runtime/migrations/formats.ts";
import { systemClock } from "../../runtime/system/clock.ts";
import { systemDisk } from "../../runtime/system/disk.ts";
import { TestServer } from "../support/binary.ts";
import { scratchFolder } from "../support/engine.ts";
import { stateLines } from "../support/physical.ts";
import { sortedRows } from "./fixture.ts";
import { SHARING_QUERIES } from "./shared-fixture.ts";

const unpack = (name, folder) => new Bun.Archive(readFileSync(join(import.meta.dir, `${name}.tar.gz`))).extract(folder);

async function migratedPlans(fixture) {
  const folder = scratchFolder();
  await unpack(fixture, folder);
  const catalog = new Catalog(openCatalogFile(join(folder, "data"), systemDisk, FORMATS), systemClock);
  const lines = catalog.jobs.all().flatMap(({ tableId, program: { physical } }) => {
    if (!physical) return [];
    const sources = physical.sources.map(({ id, relation }) => `${relation.name} as ${id}`);
    const operators = physical.operators.filter(keepsState).flatMap((operator) => {
      const how = [operator.variant, ...(operator.calls ?? []).flatMap((call) => call.accumulator ?? [])];
      if (operator.prunes) how.push("prunes");
      return [`  ${operator.id} ${how.join(" ")}`, ...stateLines(operator).map((line) => `    ${line}`)];
    });
    return [`${fixture} ${catalog.objects.byId(tableId).name[2]} reads ${sources.join(", ")}`, ...operators];
  });
  catalog.close();
  return lines;
}

test("old plans are lowered to the operators that wrote their state", async () => {
  const lines = [];
  for (const fixture of ["format-1", "format-2", "format-2-time"]) lines.push(...(await migratedPlans(fixture)));
  expect(`${lines.join("\n")}\n`).toBe(readFileSync(join(import.meta.dir, "physical-plans.txt"), "utf8"));
});

test("a job of format 1 goes on from one copy of the state of a shared subplan", async () => {
  await using server = await TestServer.start({ prepare: (folder) => unpack("format-1-shared", folder) });
  const jobs = "SELECT DISTINCT job_id FROM information_schema.refresh_history";
  const jobsBefore = await sortedRows(server, jobs);
  await server.sql("INSERT INTO few VALUES ('b'), ('c'); INSERT INTO many VALUES ('b'); FLUSH");
  for (const [table, query] of Object.entries(SHARING_QUERIES)) {
    expect(await sortedRows(server, `TABLE ${table}`), table).toEqual(await sortedRows(server, query));
  }
  expect(await sortedRows(server, jobs), "nothing was rebuilt").toEqual(jobsBefore);
  expect(readdirSync(server.path("data/state")), "the old file has made way for a new one").toHaveLength(1);
  expect(server.process.stderr).toBe("");
});
