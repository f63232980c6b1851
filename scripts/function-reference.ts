/** Writes docs/reference/functions.md from the functions' own entries. */
import { allAggregates } from "../core/functions/aggregates/registry.ts";
import { allFunctions } from "../core/functions/calls/registry.ts";
import { FAMILIES, LIBRARY } from "../core/functions/library/index.ts";
import { SYNONYMS } from "../core/functions/synonyms/synonyms.ts";

interface Entry {
  readonly aliases?: readonly string[];
  readonly usage: string;
  readonly summary: string;
}

export const REFERENCE_PATH = new URL("../docs/reference/functions.md", import.meta.url);

const INTRODUCTION = `# Functions

The built-in functions have the names, result types and answers of Flink 2.1, apart from the
[differences](#differences-from-flink) below. Unless its entry says otherwise, a scalar function gives NULL when an
argument is NULL. Strings are counted in code points, from 1. No function converts between a string and a number by
itself: use CAST. A result that its type cannot hold is [an error](types.md#values-that-do-not-fit).

\`bun scripts/function-reference.ts\` writes this page.`;

const NOTES: Record<string, string> = {
  Patterns: `Regular expressions have Java's syntax and run in linear time, unless they have a lookahead, a backreference, a possessive quantifier or an
atomic group. Those backtrack, and a text that needs more than [\`regex-steps\`](limits.md) is an error. Class intersections are refused. A malformed one gives NULL, or FALSE from REGEXP.`,
  "Dates and times": `A TIMESTAMP_LTZ is read in the session's \`table.local-time-zone\`. Patterns are Java's, in US English:
\`DateTimeFormatter\`'s for TO_TIMESTAMP, TO_TIMESTAMP_LTZ and DATE_FORMAT of a timestamp, and the lenient
\`SimpleDateFormat\`'s elsewhere.`,
  JSON: `A path is \`[lax | strict] $\` and then any of \`.name\`, \`['name']\`, \`[0]\`, \`[-1]\`, \`[0,2]\`, \`[1:3]\`, \`[*]\`, \`..name\`,
a filter such as \`[?(@.n > 1 && @.tag in ['a', 'b'])]\`, and \`.length()\`, \`.keys()\`, \`.sum()\`, \`.avg()\`, \`.min()\` or \`.max()\`.
A missing value is an error in strict mode, the default, and empty in lax mode. To parse a document once and keep it, use a [VARIANT](types.md#variant).`,
};

const DIFFERENCES = `## Differences from Flink

| Case | Flink 2.1 | mtbin |
|---|---|---|
| EXTRACT and FLOOR of a time of day before 1970 | The next day, and negative hours | The calendar's answer |
| FLOOR or CEIL of a TIMESTAMP_LTZ across a change of the clocks | Off by the change | Local midnight |
| CEIL of a DATE that starts its quarter or day | The next one | The same date |
| TIMESTAMPDIFF in months, backwards, on one day of the month | One too many | Whole months |
| TO_DATE with a pattern that the text does not fit | A meaningless date | NULL |
| UNIX_TIMESTAMP of text that it cannot read | The least BIGINT | NULL, unless \`table.exec.lossy-values\` is \`flink\` |
| CONVERT_TZ with an unknown zone | Takes it for UTC | NULL, unless that setting is \`flink\` |
| A two-digit year in a lenient pattern | A century that moves with the clock | 1950 to 2049 |
| Dates before 1582 in a lenient pattern | Julian | Gregorian |
| Reading a week-based field, such as \`YYYY\` | A wrong date | Refused |
| LPAD, RPAD, OVERLAY and REGEXP_INSTR past U+FFFF | Count UTF-16 units | Count code points |
| \`$\` in a regular expression | Also matches before a final line break | Only at the end |
| \`(?i)\` in a regular expression | ASCII letters only | All letters |
| CONVERT_TZ with \`UTC+8\` or \`+08:00\` | Takes it for UTC | That offset |
| ROUND of NaN or infinity | Fails | The value itself |
| PRINTF of a DECIMAL with \`%f\`; of a date with \`%s\` | NULL; its internal form | The number; its text |
| JSON_VALUE with RETURNING, on a value of another type | Fails | ON ERROR decides; an integer is also a DOUBLE |
| A repeated key in MAP_FROM_ARRAYS | Both entries | The last value |
| Order of the entries of \`MAP[…]\` | Arbitrary in larger maps | As written |
| CURRENT_DATABASE() in a view | The session's database | The one it was created in |
| LIKE with an empty pattern; \`_\` at a line break | Always TRUE; no match | Only the empty string; a match |
| ROUND of a DECIMAL by a column of places | Prints that many digits | Prints its type's scale |
| EXTRACT of a second from a DATE | A meaningless number | 0 |
| CURRENT_WATERMARK in a batch query | An error | NULL |
| PARSE_JSON of a value with more text after it | Ignores the rest | Not JSON |
| A number in a VARIANT | A DOUBLE, with an exponent or over 38 digits | Stays as it is written |`;

function section(title: string, entries: readonly Entry[]): string {
  const rows = entries.map(({ usage, summary, aliases = [] }) => {
    const also = aliases.length > 0 ? ` Also ${aliases.map((alias) => `\`${alias}\``).join(", ")}.` : "";
    return `| ${[`\`${usage}\``, summary + also].map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  });
  const table = ["| Function | Result |", "|---|---|", ...rows].join("\n");
  return [`## ${title}`, NOTES[title], table].filter(Boolean).join("\n\n");
}

/** Pads the cells of a table as the formatter would, so that it leaves the page alone. */
function aligned(table: string): string {
  const [header, , ...rows] = table.split("\n").map((line) => line.slice(2, -2).split(" | "));
  const widths = header.map((_, column) => Math.max(...[header, ...rows].map((cells) => cells[column].length)));
  return [header, widths.map((width) => "-".repeat(width)), ...rows]
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`)
    .join("\n");
}

export function functionReference(): string {
  const ofKind = (kind: string): Entry[] => allAggregates().filter((entry) => entry.kind === kind);
  const sections = Object.entries({
    "Operators and conditions": allFunctions().filter((entry) => !LIBRARY.some((listed) => listed === entry)),
    ...FAMILIES,
    "As Postgres writes them": SYNONYMS,
    Aggregates: ofKind("aggregate"),
    "With OVER": ofKind("window"),
    "With GROUP BY": ofKind("group"),
  }).map(([title, entries]) => section(title, entries));
  return `${[INTRODUCTION, ...sections, DIFFERENCES].join("\n\n").replace(/^\|.*(\n\|.*)+/gm, aligned)}\n`;
}

if (import.meta.main) await Bun.write(REFERENCE_PATH, functionReference());
