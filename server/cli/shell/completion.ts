/** What Tab does with the engine's candidates. */
import type { Completion } from "../../../runtime/engine.ts";
import type { Draft } from "./draft.ts";

const LISTED_LINES = 8;
const GAP = 2;

/** Types as much as all the candidates share. If there is still a choice, returns it as lines of that width. */
export function applyCompletion(draft: Draft, { from, to, candidates }: Completion, width: number): string[] {
  const texts = [...new Set(candidates.map(({ text }) => text))];
  if (texts.length === 0) return [];
  const shared = texts.reduce(sharedStart);
  // The one candidate takes the place of the whole word.
  if (texts.length === 1) draft.replace(to, "");
  if (texts.length === 1 || shared.length > draft.cursor - from) draft.replace(from, shared);
  return texts.length === 1 ? [] : inColumns(texts, width);
}

/** In the first's case of letters. */
function sharedStart(first: string, second: string): string {
  const [ours, theirs] = [[...first], [...second]];
  const end = ours.findIndex((character, index) => character.toLowerCase() !== theirs[index]?.toLowerCase());
  return end < 0 ? first : ours.slice(0, end).join("");
}

function inColumns(texts: readonly string[], width: number): string[] {
  const columnWidth = Math.max(...texts.map((text) => Bun.stringWidth(text))) + GAP;
  const perLine = Math.max(1, Math.floor(width / columnWidth));
  const padded = texts
    .slice(0, perLine * LISTED_LINES)
    .map((text) => text + " ".repeat(columnWidth - Bun.stringWidth(text)));
  const lines = [...Map.groupBy(padded, (_, index) => Math.floor(index / perLine)).values()].map((line) =>
    line.join("").trimEnd(),
  );
  return texts.length > padded.length ? [...lines, `and ${texts.length - padded.length} more`] : lines;
}
