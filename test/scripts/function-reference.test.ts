import { expect, test } from "bun:test";
import { allFunctions } from "../../core/functions/calls/registry.ts";
import { functionReference, REFERENCE_PATH } from "../../scripts/function-reference.ts";

test("docs/reference/functions.md is what `bun scripts/function-reference.ts` writes", async () => {
  expect(await Bun.file(REFERENCE_PATH).text()).toBe(functionReference());
});

test("no two functions share a name", () => {
  const names = allFunctions().flatMap(({ name, aliases = [] }) => [name, ...aliases]);
  expect(names).toEqual([...new Set(names)]);
});
