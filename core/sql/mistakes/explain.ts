/**
 * Finds what is behind a syntax error. The parser stops at the first token that it cannot take, which is often past the
 * mistake: in `SELECT id FORM orders`, FORM passes for an alias. So the words around that token are held against other
 * dialects' spellings, and then against the keywords. A word is taken for a misspelt keyword only if the text parses
 * further with that keyword in its place.
 */
import { stemsFrom, UserError } from "../../errors.ts";
import { LimitError } from "../../limits.ts";
import { type Bounds, Cursor, type RecursiveRules } from "../cursor.ts";
import { type Token, tokenAt } from "../lexer.ts";
import { scriptWithoutSecrets } from "../script-secrets.ts";
import { functionAdvice } from "./foreign-functions.ts";
import { foreignSyntaxAt, foreignTypeAt, type Mistake } from "./foreign-syntax.ts";
import { editsBetween, LOOKED_FOR } from "./keywords.ts";

/** How many tokens before and after the error are suspected, and how much of the text after it is read again. */
const TOKENS_BEFORE = 200;
const TOKENS_AFTER = 4;
const CHARACTERS_AFTER = 2000;
/** Each trial parses the statement again, so a long one gets few. */
const MOST_TRIALS = 24;
const MOST_CHARACTERS_TRIED = 1_000_000;

/** The parse that failed. */
interface Parse {
  readonly text: string;
  readonly offset: number;
  readonly rules: RecursiveRules;
  readonly bounds: Bounds;
  readonly rule: (cursor: Cursor) => unknown;
}

interface Repair {
  readonly token: Token;
  readonly keyword: string;
  readonly edits: number;
}

/** Notes which keywords the rules try at each of the tokens from `firstNoted` on. */
class Trial extends Cursor {
  readonly triedAt = new Map<number, Set<string>>();
  firstNoted = Infinity;

  override at(...keys: string[]): boolean {
    const mismatch = keys.findIndex((key, distance) => this.peek(distance).key !== key);
    for (const distance of mismatch < 0 ? keys.keys() : [mismatch]) {
      const { start } = this.peek(distance);
      if (start >= this.firstNoted) this.triedAt.getOrInsertComputed(start, () => new Set()).add(keys[distance]);
    }
    return mismatch < 0;
  }
}

/** Runs a rule on a new cursor, and gives a syntax error its likely cause. */
export function parsedBy<T>(rule: (cursor: Cursor) => T, cursor: Cursor): T {
  try {
    return rule(cursor);
  } catch (error) {
    const { text, offset, rules, bounds } = cursor;
    if (!(error instanceof UserError) || stemsFrom(error, LimitError)) throw error;
    throw explained(error, { text, offset, rules, bounds, rule }, cursor.start);
  }
}

/** `stop` is where the parser stood. Gives the error back if it finds nothing better. */
function explained(error: UserError, parse: Parse, stop: number): UserError {
  const { text } = parse;
  const { tokens, at } = tokensAround(parse, stop);
  const shortened = { ...parse, text: text.slice(0, stop + CHARACTERS_AFTER) };
  const { triedAt } = attempt(shortened, tokens[0].start);
  const isSyntax = error.condition === "syntax";
  const wantsType = triedAt.get(stop)?.has("BOOLEAN");
  const foreign = isSyntax ? (wantsType && foreignTypeAt(tokens[at])) || foreignSyntaxAt(tokens, at) : undefined;
  const typo = typoAmong(tokens, at, triedAt, shortened, isSyntax);
  // RLIKE is no misspelling of LIKE, but a misspelling elsewhere can make good syntax look foreign.
  const isForeign = foreign && (!typo || (typo.start >= foreign.start && typo.end <= foreign.end));
  const found = isForeign ? foreign : (typo ?? foreignCallAround(tokens, at) ?? escapedQuoteBefore(tokens, at));
  if (!found) return error;
  const { start, end, advice } = found;
  // A password that lacks its quotes may be any word.
  if (scriptWithoutSecrets(text.slice(0, end)).slice(start) !== text.slice(start, end)) return error;
  const written = text.slice(start, end).replace(/\s+/g, " ");
  return new UserError(`Syntax error at '${written}'. ${advice}`, { start, end }, { condition: "syntax" });
}

function tokensAround({ text, offset }: Parse, stop: number): { tokens: Token[]; at: number } {
  let tokens: Token[] = [];
  let token = tokenAt(text, offset);
  for (; token.start < stop; token = tokenAt(text, token.end)) {
    if (tokens.push(token) === 2 * TOKENS_BEFORE) tokens = tokens.slice(TOKENS_BEFORE);
  }
  const at = tokens.length;
  while (tokens.push(token) <= at + TOKENS_AFTER) token = tokenAt(text, token.end);
  return { tokens, at };
}

/** `stop` is Infinity if the text parses. */
function attempt({ text, offset, rules, bounds, rule }: Parse, firstNoted = Infinity) {
  const trial = Object.assign(new Trial(text, rules, bounds, offset), { firstNoted });
  try {
    rule(trial);
    return { triedAt: trial.triedAt, stop: Infinity };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { triedAt: trial.triedAt, stop: trial.start };
  }
}

function typoAmong(
  tokens: readonly Token[],
  at: number,
  triedAt: Trial["triedAt"],
  parse: Parse,
  isSyntax: boolean,
): Mistake | undefined {
  // A typo changes what is tried at its own token, as when it passes for an alias, so those near by count too.
  const keywords = [...triedAt.values().reduce((all, tried) => all.union(tried), new Set(LOOKED_FOR))];
  const repairs = tokens.flatMap((token, index) => {
    const tried = triedAt.get(token.start) ?? new Set<string>();
    if (token.kind !== "word" || tried.has(token.key) || (LOOKED_FOR.has(token.key) && index !== at)) return [];
    return keywords
      .map((keyword): Repair => ({ token, keyword, edits: editsBetween(token.key, keyword) }))
      .filter(({ edits }) => edits < Infinity);
  });
  // Any very short word is near some keyword.
  const isDoubtful = ({ token }: Repair): boolean => token.key.length < 3;
  repairs.sort((a, b) => +isDoubtful(a) - +isDoubtful(b) || a.edits - b.edits || b.token.start - a.token.start);

  let best: { repair: Repair; reach: number } | undefined;
  const trials = Math.min(MOST_TRIALS, Math.ceil(MOST_CHARACTERS_TRIED / (parse.text.length - parse.offset)));
  for (const repair of repairs.slice(0, trials)) {
    const { token, keyword } = repair;
    const text = parse.text.slice(0, token.start) + keyword + parse.text.slice(token.end);
    const reach = attempt({ ...parse, text }).stop - keyword.length + token.text.length;
    // The text may have another mistake further on. The less likely a repair is, the further it must lead.
    const needed = tokens[at + (isDoubtful(repair) ? TOKENS_AFTER : token === tokens[at] ? 1 : 2)];
    const isEnough = isSyntax
      ? reach >= needed.start && reach > Math.max(tokens[at].start, token.end)
      : reach === Infinity;
    if (isEnough && reach > (best?.reach ?? 0)) best = { repair, reach };
  }
  return best && { ...best.repair.token, advice: `Did you mean '${best.repair.keyword}'?` };
}

/** Another dialect's function may have a syntax of its own between its parentheses. */
function foreignCallAround(tokens: readonly Token[], at: number): Mistake | undefined {
  // The parser may also have stopped at the function's name.
  for (let index = tokens[at + 1].key === "(" ? at + 1 : at - 1, depth = 0; index > 0; index--) {
    if (tokens[index].key === ")") depth++;
    if (tokens[index].key !== "(") continue;
    const advice = depth === 0 && functionAdvice(tokens[index - 1].key);
    if (advice) return { ...tokens[index - 1], advice };
    depth = Math.max(0, depth - 1);
  }
  return undefined;
}

/** In MySQL, Spark and BigQuery a backslash protects a quote. Here the string ends there. */
function escapedQuoteBefore(tokens: readonly Token[], at: number): Mistake | undefined {
  const string = tokens.slice(0, at).findLast(({ kind, text }) => kind === "string" && text.endsWith("\\"));
  if (!string || !tokens.some(({ kind, start }) => start === string.end && kind === "word")) return undefined;
  return { start: string.end - 2, end: string.end, advice: "A quote inside a string is written twice, as in 'it''s'." };
}
