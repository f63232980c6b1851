/** What may come next in a statement. The parser itself is asked, so completion never drifts from the grammar. */
import { UserError } from "../../core/errors.ts";
import type { Identifier } from "../../core/sql/ast/expression.ts";
import { Cursor } from "../../core/sql/cursor.ts";
import { expression } from "../../core/sql/grammar/operators.ts";
import { parseExpression } from "../../core/sql/grammar/parser.ts";
import { query } from "../../core/sql/grammar/queries.ts";
import { statement } from "../../core/sql/grammar/statements.ts";
import { OPERAND_WORDS, OPERATOR_WORDS } from "../../core/sql/mistakes/keywords.ts";

export interface Expectation {
  readonly keywords: ReadonlySet<string>;
  /** What the grammar cannot do without, as its error would say: "a table's name". Empty if the text may end here. */
  readonly needed: string;
}

export const EXPRESSION = "an expression";

/** Notes what the rules try at the end of the text. */
class Probe extends Cursor {
  readonly keywords = new Set<string>();
  needed = "";
  /** What the last word was taken for, if for a name. */
  lastName = "";

  override at(...keys: string[]): boolean {
    const matched = keys.findIndex((key, distance) => this.peek(distance).key !== key);
    if (matched >= 0 && this.peek(matched).kind === "end") {
      const [phrase] = /^[A-Z]\w*(?: [A-Z]\w*)*/.exec(keys.slice(matched).join(" ")) ?? [];
      if (phrase) this.keywords.add(phrase);
      // A subscript is tried after every operand.
      if (keys[0] === "[") for (const word of OPERATOR_WORDS) this.keywords.add(word);
    }
    return super.at(...keys);
  }

  override identifier(what = "a name"): Identifier {
    if (this.peek().kind !== "end" && this.peek(1).kind === "end") this.lastName = what;
    return super.identifier(what);
  }

  override fail(expected: string): never {
    if (this.peek().kind === "end") this.needed = expected;
    return super.fail(expected);
  }
}

export function expectationAfter(text: string): Expectation {
  const { keywords, needed } = probed(text);
  if (needed === EXPRESSION) return { keywords: keywords.union(new Set(OPERAND_WORDS)), needed };
  // A rule may look ahead for a name before it takes the word in front, as in USE CATALOG.
  const { lastName } = probed(`${text} x`);
  return { keywords, needed: /^a (catalog|database|table|view|column name)/.test(lastName) ? lastName : needed };
}

function probed(text: string): Probe {
  const probe = new Probe(text, { expression, query });
  try {
    statement(probe);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
  return probe;
}

/** Whether it is read as this name without back quotes. */
export function isBareName(name: string): boolean {
  try {
    const parsed = parseExpression(name);
    return parsed.kind === "name" && parsed.parts[0].name === name;
  } catch {
    return false;
  }
}
