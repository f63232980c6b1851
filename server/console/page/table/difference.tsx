/** Two texts of SQL side by side. Equal lines stand level, and in the others the words that differ are marked. */
import { type Change, diffLines, diffWordsWithSpace } from "diff";
import { useMemo } from "preact/hooks";
import { SqlText } from "../editor/sql-text.tsx";

/** Texts that differ in more places are shown as replaced whole, as the time to compare them grows with the square. */
const BOUND = { maxEditLength: 1000 };

interface Hunk {
  before: string;
  after: string;
  readonly isEqual: boolean;
}

export function Difference({ before, after }: { readonly before: string; readonly after: string }) {
  const hunks = useMemo(() => hunksOf(`${before}\n`, `${after}\n`).map((hunk) => <Sides {...hunk} />), [before, after]);
  return <div class="difference">{hunks}</div>;
}

function hunksOf(before: string, after: string): Hunk[] {
  const changes = diffLines(before, after, BOUND);
  if (!changes) return [{ before, after, isEqual: false }];
  const hunks: Hunk[] = [];
  for (const { added, removed, value } of changes) {
    const isEqual = !added && !removed;
    if (hunks.at(-1)?.isEqual !== isEqual) hunks.push({ before: "", after: "", isEqual });
    const hunk = hunks[hunks.length - 1];
    if (!added) hunk.before += value;
    if (!removed) hunk.after += value;
  }
  return hunks;
}

function Sides({ before, after, isEqual }: Hunk) {
  if (isEqual) {
    return (
      <div class="sides" data-is-equal>
        <SqlText text={before} />
        <SqlText text={after} />
      </div>
    );
  }
  const words: readonly Omit<Change, "count">[] = diffWordsWithSpace(before, after, BOUND) ?? [
    { value: before, added: false, removed: true },
    { value: after, added: true, removed: false },
  ];
  return (
    <div class="sides">
      <pre data-side="before">
        {words.map(({ added, removed, value }) => !added && (removed ? <del>{value}</del> : value))}
      </pre>
      <pre data-side="after">
        {words.map(({ added, removed, value }) => !removed && (added ? <ins>{value}</ins> : value))}
      </pre>
    </div>
  );
}
