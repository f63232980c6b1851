/** Turns Java's regular expressions into RE2's. */
import { messageOf, UserError } from "../../errors.ts";
import { TooLongError } from "../../patience.ts";
import { quoteText } from "../../types/text.ts";
import { Backtracker, type Role } from "./backtracker.ts";
import { type Matcher, quoteRegex, Regex } from "./regex.ts";

/** The classes that RE2 lacks or defines otherwise. Each ends with a range, so that a `-` after it is plain. */
const CLASSES: Record<string, string | undefined> = {
  s: " \\t-\\r",
  h: "\\t \\xa0\\x{1680}\\x{180e}\\x{202f}\\x{205f}\\x{3000}\\x{2000}-\\x{200a}",
  v: "\\n-\\r\\x85\\x{2028}-\\x{2029}",
};
export const POSIX_CLASSES = "Lower Upper ASCII Alpha Digit Alnum Punct Graph Print Blank Cntrl XDigit Space".split(
  " ",
);
const UNICODE_PROPERTIES: Record<string, string | undefined> = {
  Letter: "L",
  Alphabetic: "L",
  Lowercase: "Ll",
  Uppercase: "Lu",
  Digit: "Nd",
  Punctuation: "P",
};
const ANY_BUT_LINE_END = "[^\\n\\r\\x85\\x{2028}\\x{2029}]";

/** By the token that starts it. */
const UNSUPPORTED: readonly (readonly [RegExp, string])[] = [
  [/^\\[GX]/, "\\G or \\X"],
  [/^\(\?[a-z]*[xU]/, "the flag x or U"],
];
const GROUP_ROLES: Record<string, Role | undefined> = {
  "(?=": { kind: "ahead", isNegated: false },
  "(?!": { kind: "ahead", isNegated: true },
  "(?<=": { kind: "behind", isNegated: false },
  "(?<!": { kind: "behind", isNegated: true },
  "(?>": { kind: "atomic" },
};
const BEFORE_LAST_LINE_END = "((?:\\r\\n|[\\n\\r\\x85\\x{2028}\\x{2029}])?\\z)";

/** A token in RE2's syntax. If it opens a capturing group, it has the role of that. */
interface Piece {
  readonly source: string;
  readonly role?: Role;
  readonly name?: string;
  /** How RE2 itself spells a lookbehind. */
  readonly native?: string;
}

const TOKEN =
  /\\Q.*?(?:\\E|$)|\\[pP]\{[^}]*\}|\\u[\da-fA-F]{4}|\\x\{[^}]*\}|\\x[\da-fA-F]{2}|\\[1-9]\d*|\\k<\w+>|\\.|\(\?[a-zA-Z-]*[:)]|\(\?(?:<?[=!]|>|P?<\w+>)|(?:[*+?]|\{\d+(?:,\d*)?\})\+|.|$/suy;
const CLASS_TOKEN = /\\Q.*?(?:\\E|$)|\\[pP]\{[^}]*\}|\\u[\da-fA-F]{4}|\\.|&&|.|$/suy;

/** Null if the pattern is malformed, which Flink's functions answer with NULL. */
export function compileJavaRegex(pattern: string): Matcher | null {
  const pieces = translate(pattern);
  const roles: Role[] = [{ kind: "capture" }, ...pieces.flatMap(({ role }) => role ?? [])];
  try {
    if (roles.every(({ kind }) => kind === "capture" || kind === "behind")) {
      return new Regex(pieces.map(({ source, native }) => native ?? source).join(""));
    }
    return new Backtracker(pattern, new Regex(pieces.map(({ source }) => source).join("")), roles);
  } catch (error) {
    if (error instanceof TooLongError) throw error;
    const malformed =
      /missing|unexpected \)|trailing backslash|invalid (escape|nested|named|character class range: `[^\\])/;
    if (malformed.test(messageOf(error))) return null;
    throw unsupported(pattern, `what RE2 refuses (${messageOf(error)})`);
  }
}

function unsupported(pattern: string, feature: string): UserError {
  return new UserError(`The regular expression ${quoteText(pattern)} uses ${feature}, which is not supported.`);
}

function translate(pattern: string): Piece[] {
  const dotMatchesAll = /\(\?[a-z]*s/.test(pattern);
  const pieces: Piece[] = [];
  /** Where each group or class that is still open starts, and where the last thing that can be repeated does. */
  const openings: number[] = [];
  let [atom, classDepth] = [0, 0];
  for (let position = 0; position < pattern.length; ) {
    const scanner = classDepth > 0 ? CLASS_TOKEN : TOKEN;
    scanner.lastIndex = position;
    const token = scanner.exec(pattern)?.[0] ?? "";
    position += token.length;
    const feature = UNSUPPORTED.find(([start]) => start.test(token))?.[1];
    if (feature) throw unsupported(pattern, feature);
    if (token === "&&" || (token === "[" && classDepth > 0 && pattern[position] === "^")) {
      throw unsupported(pattern, "the intersection or negation of nested character classes");
    }
    if (classDepth > 0) {
      const { source } = pieces[atom];
      // A class inside a class is their union, so its brackets can go.
      const step = token === "[" ? 1 : token === "]" && !/^\[\^?$/.test(source) ? -1 : 0;
      classDepth += step;
      if (step === 0 || classDepth === 0) pieces[atom] = { source: source + translateEscape(token, true) };
    } else if (/^[^\\].*\+$/.test(token)) {
      pieces.splice(atom, 0, { source: "(", role: { kind: "atomic" } });
      pieces.push({ source: `${token.slice(0, -1)})` });
    } else {
      if (token[0] === "(" && !token.endsWith(")")) openings.push(pieces.length);
      atom = (token === ")" ? openings.pop() : undefined) ?? pieces.length;
      if (token === "[") classDepth++;
      pieces.push(...(token === "." && !dotMatchesAll ? [{ source: ANY_BUT_LINE_END }] : piecesOf(token, pieces)));
    }
  }
  return pieces;
}

function piecesOf(token: string, before: readonly Piece[]): Piece[] {
  const role = GROUP_ROLES[token];
  if (role) return [{ source: "(", role, ...(role.kind === "behind" && { native: token }) }];
  if (/^\((\?P?<|$)/.test(token)) return [{ source: token, role: { kind: "capture" }, name: token.slice(3, -1) }];
  if (token.startsWith("(?")) return [{ source: token.replace(/[ud]/g, "").replace("(?)", "") }];
  if (token === "\\Z") return [{ source: BEFORE_LAST_LINE_END, role: GROUP_ROLES["(?="] }];
  return /^\\(?:[1-9]|k<)/.test(token) ? reference(token, before) : [{ source: translateEscape(token, false) }];
}

/** As in Java, `\12` is `\1` and a 2 unless twelve groups have begun. */
function reference(token: string, before: readonly Piece[]): Piece[] {
  const names = before.filter(({ role }) => role?.kind === "capture").map(({ name }) => name);
  const to = (group: number): Piece => ({ source: "(a)", role: { kind: "reference", group } });
  if (token[1] === "k") {
    const group = names.indexOf(token.slice(3, -1)) + 1;
    // RE2 then calls the pattern malformed, as Java does.
    return [group > 0 ? to(group) : { source: token }];
  }
  let end = 2;
  while (end < token.length && Number(token.slice(1, end + 1)) <= names.length) end++;
  return [to(Number(token.slice(1, end))), { source: token.slice(end) }];
}

function translateEscape(token: string, inClass: boolean): string {
  if (token[0] !== "\\") return token;
  const letter = token[1] ?? "";
  const asClass = (members: string): string => (inClass ? members : `[${members}]`);
  if (letter === "Q") return quoteRegex(token.slice(2).replace(/\\E$/, ""));
  if (letter === "u" && token.length === 6) return `\\x{${token.slice(2)}}`;
  if (letter === "e") return "\\x1b";
  if (letter === "R") return `(?:\\r\\n|[${CLASSES.v}])`;
  if ((letter === "p" || letter === "P") && token.length > 2) {
    const name = token.slice(3, -1);
    if (POSIX_CLASSES.includes(name)) return asClass(`[:${letter === "P" ? "^" : ""}${name.toLowerCase()}:]`);
    const bare = name.replace(/^(Is|sc=|script=|gc=)/, "");
    return `\\${letter}{${UNICODE_PROPERTIES[bare] ?? bare}}`;
  }
  const members = CLASSES[letter.toLowerCase()];
  if (members && letter === letter.toLowerCase()) return asClass(members);
  if (members && !inClass) return `[^${members}]`;
  // Java lets a backslash quote any character that is no letter or digit, and RE2 only those of ASCII.
  return letter > "\x7f" ? token.slice(1) : token;
}

/** As Java's `String.split`: with no limit, empty parts at the end are dropped. */
export function splitByRegex(text: string, regex: Matcher, limit = Infinity): string[] {
  const parts: string[] = [];
  let start = 0;
  for (const match of regex.matches(text)) {
    if (parts.length === limit - 1) break;
    const end = match.index + match[0].length;
    if (end > 0) parts.push(text.slice(start, match.index));
    start = end;
  }
  parts.push(text.slice(start));
  while (limit === Infinity && start > 0 && parts.at(-1) === "") parts.pop();
  return parts;
}
