/**
 * The manual's pages, as the steps that a reader takes. `docs-reader.ts` takes them. A block's fence says what it is:
 *
 *   ```sql                   SQL for mtbin. The block right after it may show what it gives:
 *   ```csv, output, error      its last result, the text of its one cell, or the message with which it fails
 *   ```pgsql                 Input for psql, connected to mtbin, or with the word `postgres` to Postgres
 *   ```json file=a/b.json    A file to save, in any language
 *   ```sh run                Shell commands. Without `run` they are only shown
 *   ```console run           The same, each after `$ ` and followed by its output
 *
 * In what a page shows, `…` stands for any text. Any other word on a fence names one of the `PEERS` that the page needs.
 */
import { readFileSync } from "node:fs";
import { join } from "node:path";

export const ROOT = join(import.meta.dir, "../..");

export const PAGES = ["README.md", ...new Bun.Glob("docs/**/*.md").scanSync(ROOT)].sort();

/** The port at which the manual has each. A test moves them all to free ones. */
export const PEERS = { kafka: 9092, registry: 8081, postgres: 5432, mysql: 3306, s3: 9000, iceberg: 8181, flink: 8083 };

/** `npm test` cannot count on these being installed. */
const OUTSIDE_PROGRAMS = /\b(curl|psql|jq)\b/;

const ANSWERS = ["csv", "output", "error"];

export const textOf = (page) => readFileSync(join(ROOT, page), "utf8");

export function blocksOf(page) {
  const whole = textOf(page);
  const fences = whole.matchAll(/^(?<indent> *)```(?<info>.*)\n(?<body>[\s\S]*?)^\k<indent>```$\n*/gm);
  return [...fences].map(({ 0: all, index, groups: { indent, info, body } }) => {
    const [language, ...words] = info.trim().split(/ +/);
    return {
      place: `${page}:${whole.slice(0, index).split("\n").length}`,
      language,
      file: words.find((word) => word.startsWith("file="))?.slice("file=".length),
      isRun: words.includes("run"),
      peers: words.filter((word) => word !== "run" && !word.startsWith("file=")),
      text: body.replace(new RegExp(`^${indent}`, "gm"), ""),
      start: index,
      end: index + all.length,
    };
  });
}

export function stepsOf(page) {
  const blocks = blocksOf(page);
  return blocks.flatMap(({ place, language, file, isRun, peers, text, end }, index) => {
    if (file) return [{ kind: "file", place, file, text }];
    if (isRun) return [{ kind: "commands", place, text, hasOutput: language === "console" }];
    if (language === "pgsql") return [{ kind: "psql", place, text, isForPostgres: peers.includes("postgres") }];
    if (language !== "sql") return [];
    const next = blocks[index + 1];
    const isAnswer = next?.start <= end && ANSWERS.includes(next.language) && !next.file;
    return [{ kind: "sql", place, text, answer: isAnswer ? next : undefined }];
  });
}

export const peersOf = (page) => [...new Set(blocksOf(page).flatMap(({ peers }) => peers))];

function isSelfContained(page) {
  const isOutside = ({ kind, text }) => kind === "psql" || (kind === "commands" && OUTSIDE_PROGRAMS.test(text));
  return peersOf(page).length === 0 && !stepsOf(page).some(isOutside);
}

const RUNNABLE = PAGES.filter((page) => stepsOf(page).length > 0);

/** `test/docs.test.ts` runs these, and `test/integration/docs.integration.ts` the others. */
export const SELF_CONTAINED_PAGES = RUNNABLE.filter(isSelfContained);
export const OTHER_PAGES = RUNNABLE.filter((page) => !isSelfContained(page));
