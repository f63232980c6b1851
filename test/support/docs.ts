import { readFileSync } from "node:fs";
import { join } from "node:path";

export const ROOT = join(import.meta.dir, "../..");

export const PAGES = ["README.md", ...new Bun.Glob("docs/**/*.md").scanSync(ROOT)].sort();

export const textOf = (page) => readFileSync(join(ROOT, page), "utf8");

/**
 * The page's blocks of SQL. `needs` is the word after `sql` on the fence, such as `kafka`, and `shown` is the block of
 * CSV that follows, if one does.
 */
export function blocksOf(page) {
  const blocks = textOf(page).matchAll(/^```sql ?(\w*)\n(.*?)^```\n(?:\n```csv\n(.*?)^```)?/gms);
  return [...blocks].map(([, needs, sql, shown]) => ({ needs, sql, shown }));
}
