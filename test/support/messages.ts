/** What holds of every message, whatever it is about. */
import { expect } from "bun:test";

/** A column or a function that the planner has made up, or a name that is empty. A ROW's fields have the names EXPR$n. */
const UNKNOWN_TO_THE_USER =
  /(?<![\w'"$]|parameter )\$(?:f?\d+|LET|BOUND|FIT|KEEP|MEET|PARAMETER|IN_ROWS|number|holds|decided|stage)|(?<!`)EXPR\$|(?:column|field|table|view|option|function|database|catalog|connector|format|job|of|in) (?:''|``|"")(?!['`"])|\[object /i;

/** Further lines show rows, under the names that a result has. */
export function expectPlainWords(message) {
  expect(message.split("\n")[0]).not.toMatch(UNKNOWN_TO_THE_USER);
}
