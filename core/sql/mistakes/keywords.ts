/** Which keyword a word may be a misspelling of. */
import { distance } from "fastest-levenshtein";

export const OPERAND_WORDS = ["CASE", "CAST", "EXISTS", "FALSE", "INTERVAL", "NULL", "TRUE", "TRY_CAST"];
export const OPERATOR_WORDS = ["AND", "BETWEEN", "IN", "IS", "LIKE", "NOT", "OR"];
const CLOCK_WORDS = ["CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIMESTAMP", "LOCALTIME", "LOCALTIMESTAMP"];

/** Misspelt, these get past the parser as the name of a column, of a function, or of an alias. */
export const NAME_LIKE_WORDS = [...OPERAND_WORDS, ...CLOCK_WORDS, "DISTINCT", "ARRAY", "MAP", "NOT", "UNKNOWN"];
export const CALL_LIKE_WORDS = ["DISTINCT", "CUBE", "ROLLUP", "EXISTS", "NOT", "ALL", "ANY", "SOME", "UNNEST"];
export const JOIN_WORDS = ["CROSS", "FULL", "INNER", "LEFT", "NATURAL", "RIGHT"];

/** The rules find these by looking ahead, or stop before they try them, so a failed parse does not name them. */
export const LOOKED_FOR: ReadonlySet<string> = new Set([
  ...NAME_LIKE_WORDS,
  ...OPERATOR_WORDS,
  ...["WHERE", "HAVING", "QUALIFY", "ON", "USING", "JOIN"],
  ...["SELECT", "WITH", "VALUES", "TABLE", "GROUP BY", "ORDER BY", "PARTITION BY", "PARTITION", "ROWS", "RANGE"],
  ...["ILIKE", "SIMILAR", "OVERLAPS", "AT", "TIME", "TIMESTAMP", "TO", "BY", "INTO", "PRIMARY", "FUNCTION"],
  ...["KEY", "UNION", "INTERSECT", "EXCEPT", "DAYOFWEEK", "DAYOFYEAR"],
  ...["YEARS", "MONTHS", "WEEKS", "DAYS", "HOURS", "MINUTES", "SECONDS"],
  ...["EXTRACT", "FLOOR", "CEIL", "CEILING", "TRIM", "POSITION", "SUBSTRING", "OVERLAY"],
  ...["JSON_VALUE", "JSON_QUERY", "JSON_EXISTS", "JSON_OBJECT", "JSON_ARRAY", "JSON_OBJECTAGG", "JSON_ARRAYAGG"],
]);

/** From this length on, a keyword is still known with two mistakes in it. */
const LONG_KEYWORD = 6;

/** Both are in upper case. Two letters that changed places are one edit. Infinity if they are equal, or too unlike. */
export function editsBetween(word: string, keyword: string): number {
  const most = keyword.length >= LONG_KEYWORD ? 2 : 1;
  if (word === keyword || Math.abs(word.length - keyword.length) > most || !/^[A-Z]/.test(keyword)) return Infinity;
  const at = [...word].findIndex((letter, index) => letter !== keyword[index]);
  const swapped = `${word.slice(0, at)}${word[at + 1]}${word[at]}${word.slice(at + 2)}`;
  const edits = swapped === keyword ? 1 : distance(word, keyword);
  return edits <= most ? edits : Infinity;
}

/** The nearest of them, if the name is a misspelling of any. */
export function keywordLike(name: string, keywords: readonly string[]): string | undefined {
  const edits = keywords.map((keyword) => editsBetween(name.toUpperCase(), keyword.toUpperCase()));
  const least = Math.min(...edits);
  return least < Infinity && name.length > 2 ? keywords[edits.indexOf(least)] : undefined;
}
