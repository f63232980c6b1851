// Fails unless all imports point one way, type imports included.
import { readFileSync } from "node:fs";
import { dirname, extname, join } from "node:path";
import process from "node:process";

/** From the bottom up. A layer is a folder with all below it, or, where it ends in `*`, a folder's own files. */
const LAYERS = [
  "core/*",
  "core/types",
  "core/batch",
  "core/sql",
  "core/kernel",
  "core/consolidate",
  "core/functions",
  "core/expression",
  "core/plan",
  "core/physical",
  "core/dataflow",
  "core/formats",

  "runtime/system",
  "runtime/results",
  "runtime/functions",
  "runtime/workers",
  "runtime/storage",
  "runtime/connectors",
  "runtime/catalog",
  "runtime/options",
  "runtime/access",
  "runtime/execution",
  "runtime/planner",
  "runtime/services",
  "runtime/ddl",
  "runtime/jobs",
  "runtime/statements",
  "runtime/subscriptions",
  "runtime/completion",
  "runtime/session",
  "runtime/apply",
  "runtime/testing",
  "runtime/migrations",
  "runtime/integrity",
  "runtime/*",

  "server/results",
  "server/http",
  "server/gateway",
  "server/confluent",
  "server/postgres",
  "server/console",
  "server/app",
  "server/client",
  "server/cli",
  "server/*",
];

/** Each of these folders implements an interface of a lower layer, and only the file that wires it in may import it. */
const SEALED: Readonly<Record<string, string>> = { "runtime/jobs/flink": "runtime/engine.ts" };

interface Import {
  readonly from: string;
  readonly to: string;
}

/** Matches static and dynamic imports and re-exports. AssemblyScript leaves the extension out. */
const RELATIVE_IMPORT = /\b(?:from|import)\s*\(?\s*"(\.\.?\/[^"]*)"/g;

/** Bun's own scanner leaves out type imports, so the text is searched. */
function importsOf(from: string, text: string): Import[] {
  const paths = [...text.matchAll(RELATIVE_IMPORT)].map(([, path]) => join(dirname(from), path));
  return paths.filter((path) => ["", ".ts", ".tsx"].includes(extname(path))).map((to) => ({ from, to }));
}

/** The part of the tree, so many levels down, that has the file. */
function partOf(file: string, depth: number): string {
  const folders = dirname(file).split("/");
  return (folders.length < depth ? [...folders, "*"] : folders.slice(0, depth)).join("/");
}

/** Inside a layer, the folders and own files of each folder may have any order, but must have one. */
function rings(imports: readonly Import[]): Import[][] {
  const edges = new Map<string, Map<string, Import>>();
  for (const edge of imports) {
    if (dirname(edge.from) === dirname(edge.to) || partOf(edge.from, 2) !== partOf(edge.to, 2)) continue;
    let depth = 3;
    while (partOf(edge.from, depth) === partOf(edge.to, depth)) depth++;
    const from = partOf(edge.from, depth);
    edges.set(from, (edges.get(from) ?? new Map<string, Import>()).set(partOf(edge.to, depth), edge));
  }
  const found: Import[][] = [];
  const visited = new Set<string>();
  const visit = (part: string, parts: readonly string[], path: readonly Import[]): void => {
    if (parts.includes(part)) found.push(path.slice(parts.indexOf(part)));
    if (visited.has(part)) return;
    visited.add(part);
    for (const [next, edge] of edges.get(part) ?? []) visit(next, [...parts, part], [...path, edge]);
  };
  for (const part of edges.keys()) visit(part, [], []);
  return found;
}

/** Takes the text of each source file by its path. */
export function faultsOf(
  sources: Readonly<Record<string, string>>,
  layers: readonly string[],
  sealed = SEALED,
): string[] {
  const files = Object.keys(sources).sort();
  const imports = files.flatMap((file) => importsOf(file, sources[file]));
  const rank = (file: string): number => layers.indexOf(partOf(file, 2));
  const describe = ({ from, to }: Import): string => `${from} imports ${to}`;
  const unlisted = new Set([...files, ...imports.map(({ to }) => to)].filter((file) => rank(file) < 0));
  const empty = layers.filter((_, index) => !files.some((file) => rank(file) === index));
  const upward = imports.filter(({ from, to }) => !unlisted.has(from) && rank(to) > rank(from));
  return [
    ...[...unlisted].map((file) => `${file} is in no layer of scripts/layers.ts.`),
    ...empty.map((layer) => `The layer ${layer} of scripts/layers.ts has no files.`),
    ...upward.map((edge) => `${describe(edge)}, which is in a higher layer.`),
    ...Object.entries(sealed).flatMap(([folder, importer]) =>
      imports
        .filter(({ from, to }) => to.startsWith(`${folder}/`) && !from.startsWith(`${folder}/`) && from !== importer)
        .map((edge) => `${describe(edge)}, but only ${importer} may import from ${folder}.`),
    ),
    ...rings(imports).map((ring) => `Folders import each other: ${ring.map(describe).join("; ")}.`),
  ];
}

if (import.meta.main) {
  const root = join(import.meta.dir, "..");
  const files = [...new Bun.Glob("{core,runtime,server}/**/*.{ts,tsx}").scanSync(root)];
  const sources = Object.fromEntries(files.map((file) => [file, readFileSync(join(root, file), "utf8")]));
  const faults = faultsOf(sources, LAYERS);
  for (const fault of faults) console.error(fault);
  process.exit(faults.length > 0 ? 1 : 0);
}
