/**
 * Which text a spreadsheet would run as a formula, such as `=1+1`. It does so however the cell is quoted.
 * This file imports nothing, as the console's page uses it too, for the clipboard.
 */

const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;

export function isFormula(text: string): boolean {
  return FORMULA.test(text);
}

/** The text as a spreadsheet must get it to leave it a text. */
export function disarmed(text: string): string {
  return isFormula(text) ? `'${text}` : text;
}
