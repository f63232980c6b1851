/**
 * The format of a `.slt` file. Records are parted by blank lines, and a line that starts with `#` is a comment.
 * Expected rows follow `----`, in any order, with ` | ` between their cells.
 *
 *   statement              Runs the SQL.
 *   refused TEXT           The query is refused in every mode, with an error that holds TEXT.
 *   file PATH              Adds a file with these lines, modified at the present time.
 *   clock TIME             Sets the clock, which starts at 2025-01-01T00:00:00Z.
 *   restart                Restarts the engine.
 *   query [NAME [CLAUSE]]  Makes the query a CONTINUOUS table NAME and a FULL table, perhaps with a clause such as a
 *                          primary key. Both have the expected rows, and so has the SELECT if there is no clause.
 *                          With no `----` nothing is checked yet.
 *   again NAME             Checks all of them again, after a refresh.
 *   continuous NAME        Checks only the CONTINUOUS table,
 *   snapshot NAME          or only the others.
 *   fails NAME TEXT        Every mode fails with an error that holds TEXT, and both tables keep the expected rows.
 *   select                 Checks a SELECT alone.
 */
import { cellJson } from "../../runtime/engine.ts";

export function parseScript(text) {
  const records = [];
  let record = null;
  for (const [index, line] of text.split("\n").entries()) {
    if (line.startsWith("#")) continue;
    if (line === "") record = null;
    else if (!record) {
      const [kind, ...words] = line.split(" ");
      record = { kind, words, line: index + 1, body: [], expected: undefined };
      records.push(record);
    } else if (line === "----") record.expected = [];
    else (record.expected ?? record.body).push(line);
  }
  return records;
}

export function rowText(row) {
  const cellText = (cell) => {
    if (cell === null || cell === "") return cell === null ? "NULL" : "(empty)";
    return typeof cell === "object" ? cellJson(cell) : Object.is(cell, -0) ? "-0" : String(cell);
  };
  return row.map(cellText).join(" | ");
}
