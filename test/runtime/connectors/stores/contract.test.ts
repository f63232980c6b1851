/** A new store adds a line to `PLACES`. S3 needs a server, so `test/integration/s3.integration.ts` has its place. */
import { afterAll, describe, expect, test } from "bun:test";
import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { STORES } from "../../../../runtime/connectors/stores/registry.ts";
import { Bucket } from "../../../support/bucket.ts";
import { storeContract } from "../../../support/stores.ts";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "mtbin-stores-")));
afterAll(() => rmSync(scratch, { recursive: true }));

const PLACES = {
  file: () => ({ path: mkdtempSync(join(scratch, "t")) }),
  memory: () => ({ path: new Bucket().url }),
};

test("every store is tested", () => {
  expect([...STORES.keys()].sort()).toEqual([...Object.keys(PLACES), "s3", "s3a", "s3p"].sort());
});

describe.each(Object.keys(PLACES))("the store %s", (scheme) => storeContract(PLACES[scheme]));
