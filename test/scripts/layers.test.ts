import { expect, test } from "bun:test";
import { faultsOf } from "../../scripts/layers.ts";

const LAYERS = ["core/*", "core/low", "core/high"];
const EMPTY_FILES = { "core/own.ts": "", "core/low/a.ts": "", "core/high/b.ts": "" };
const faults = (sources) => faultsOf({ ...EMPTY_FILES, ...sources }, LAYERS);
const importing = (...paths) => paths.map((path) => `import { x } from "${path}";`).join("\n");

test("a file may import from its own layer, from lower ones, and what is not source", () => {
  const text = importing("./c.ts", "./inner/d.ts", "../low/a.ts", "../own.ts", "hono", "../../package.json");
  expect(faults({ "core/high/b.ts": text })).toEqual([]);
});

test.each([
  ["an import", 'import { b } from "../high/b.ts";'],
  ["an import of several lines", 'import {\n  b,\n  c,\n} from "../high/b.ts";'],
  ["a type import", 'import type { B } from "../high/b.ts";'],
  ["an import for its effects", 'import "../high/b.ts";'],
  ["a re-export", 'export { b } from "../high/b.ts";'],
  ["a re-export of everything", 'export * from "../high/b.ts";'],
  ["a dynamic import", 'const b = await import(\n  "../high/b.ts"\n);'],
  ["an import inside a type", 'type B = typeof import("../high/b.ts");'],
])("%s may not point upwards", (_, text) => {
  expect(faults({ "core/low/a.ts": text })).toEqual([
    "core/low/a.ts imports core/high/b.ts, which is in a higher layer.",
  ]);
});

test("a folder's own files are a layer apart from its subfolders", () => {
  expect(faults({ "core/own.ts": importing("./low/a.ts") })).toEqual([
    "core/own.ts imports core/low/a.ts, which is in a higher layer.",
  ]);
});

test.each([
  ["two subfolders", { "x/a.ts": "../y/b.ts", "y/c.ts": "../x/d.ts" }],
  ["three subfolders", { "x/a.ts": "../y/b.ts", "y/b.ts": "../z/c.ts", "z/c.ts": "../x/d.ts" }],
  ["a folder's own files and a subfolder", { "a.ts": "./x/b.ts", "x/b.ts": "../c.ts" }],
  ["subfolders further down", { "x/p/a.ts": "../q/b.ts", "x/q/b.ts": "../p/c.ts" }],
  ["what lies below two subfolders", { "x/p/a.ts": "../../y/b.ts", "y/b.ts": "../x/q/c.ts" }],
  ["folders of AssemblyScript", { "x/a.ts": "../y/b", "y/b.ts": "../x/c" }],
])("%s may not form a ring", (_, imports) => {
  const entries = Object.entries(imports).map(([file, path]) => [`core/low/${file}`, importing(path)]);
  const [fault, ...others] = faults(Object.fromEntries(entries));
  expect(others).toEqual([]);
  expect(fault).toStartWith("Folders import each other: ");
  for (const [file] of entries) expect(fault).toContain(`${file} imports`);
  expect(faults(Object.fromEntries(entries.slice(1)))).toEqual([]);
});

test("two paths to one subfolder are no ring", () => {
  const sources = {
    "core/low/a.ts": importing("./x/b.ts", "./y/c.ts"),
    "core/low/x/b.ts": importing("../z/d.ts"),
    "core/low/y/c.ts": importing("../z/d.ts"),
  };
  expect(faults(sources)).toEqual([]);
});

test("every file is in a layer, and every layer has files", () => {
  expect(faults({ "core/new/a.ts": "" })).toEqual(["core/new/a.ts is in no layer of scripts/layers.ts."]);
  expect(faultsOf(EMPTY_FILES, [...LAYERS, "core/gone"])).toEqual([
    "The layer core/gone of scripts/layers.ts has no files.",
  ]);
});

test("a sealed folder is imported only by itself and by the file that wires it in", () => {
  const sources = {
    ...EMPTY_FILES,
    "core/low/x/a.ts": importing("./b.ts"),
    "core/high/b.ts": importing("../low/x/a.ts"),
    "core/high/c.ts": importing("../low/x/a.ts", "../low/xy/a.ts"),
  };
  expect(faultsOf(sources, LAYERS, { "core/low/x": "core/high/b.ts" })).toEqual([
    "core/high/c.ts imports core/low/x/a.ts, but only core/high/b.ts may import from core/low/x.",
  ]);
});
