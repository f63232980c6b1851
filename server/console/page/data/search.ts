import type { Table } from "./catalog.ts";
import { shownName } from "./names.ts";

/** The tables whose name holds the text, which may be quoted as in SQL. Those that it names best come first. */
export function tablesFound(tables: readonly Table[], text: string): Table[] {
  const typed = text.replaceAll("`", "").trim();
  const lower = typed.toLowerCase();
  const rankOf = ({ name }: Table): number => {
    const spellings = [shownName(name), name.join("."), name.slice(1).join("."), name[2]].map((one) =>
      one.replaceAll("`", ""),
    );
    const folded = spellings.map((one) => one.toLowerCase());
    return [
      ...spellings.map((one) => one === typed),
      ...folded.map((one) => one === lower),
      folded[3].startsWith(lower),
      folded[0].includes(lower),
      // The defaults' names count only once one has been written out.
      lower.includes(".") && folded.some((one) => one.startsWith(lower)),
    ].indexOf(true);
  };
  const ranked = tables.map((table) => ({ table, rank: rankOf(table) })).filter(({ rank }) => rank >= 0);
  return ranked.sort((a, b) => a.rank - b.rank).map(({ table }) => table);
}
