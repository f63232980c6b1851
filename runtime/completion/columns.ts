/**
 * The columns in reach of a statement that need not parse. Each item of a FROM clause is cut out by its tokens, and is
 * bound by itself: a table, a name from WITH, a subquery or a table function.
 */
import { UserError } from "../../core/errors.ts";
import { briefly, TooLongError } from "../../core/patience.ts";
import { type BindContext, bindQuery } from "../../core/plan/bind/index.ts";
import { parseQuery } from "../../core/sql/grammar/parser.ts";
import type { Token } from "../../core/sql/lexer.ts";
import type { Field, SqlType } from "../../core/types/sql-type.ts";
import { LIMITS } from "../system/limits.ts";

/** In a path of names, a subscript. */
export const ELEMENT = Symbol("element");
export type Path = readonly (string | typeof ELEMENT)[];

const BEFORE_TABLES = ["FROM", "JOIN", "INTO", "OVERWRITE", "UPDATE", "TABLE"];

/** A run of a statement's tokens, both ends included. */
interface Piece {
  readonly first: number;
  readonly last: number;
}

interface Source extends Piece {
  /** Its own name, and its alias. */
  readonly names: readonly (string | undefined)[];
}

export function isName(token: Token | undefined): boolean {
  return token?.kind === "word" || token?.kind === "quotedName";
}

export class Reach {
  /** For each opening parenthesis that is closed, the place of the closing one. */
  readonly #closers = new Map<number, number>();
  /** Those of WITH that can be bound, as they do not hold the position. */
  readonly definitions: readonly (Piece & { readonly name: string })[];

  /** The tokens are those of the statement, which are in `text`. */
  constructor(
    private readonly text: string,
    private readonly tokens: readonly Token[],
    position: number,
  ) {
    const open: number[] = [];
    for (const [index, { key }] of tokens.entries()) {
      if (key === "(") open.push(index);
      if (key === ")") this.#closers.set(open.pop() ?? -1, index);
    }
    this.definitions = tokens.flatMap((token, first) => {
      if (!isName(token) || !["WITH", ","].includes(tokens[first - 1]?.key)) return [];
      const as = (this.#closers.get(first + 1) ?? first) + 1;
      const last = tokens[as]?.key === "AS" ? this.#closers.get(as + 1) : undefined;
      return last === undefined || tokens[last].end > position ? [] : { name: token.text, first, last };
    });
  }

  /** With a path, those of the table or of the ROW that it names. */
  columns(binding: BindContext, path: Path): Field[] {
    const deadlineMs = Date.now() + LIMITS.completionMs;
    const byQuery = Map.groupBy(this.#sources(), (source) => this.#queryOf(source));
    return [...byQuery].slice(0, LIMITS.completedTables).flatMap(([query, sources]) => {
      const fields = fieldsOf(query, binding, deadlineMs);
      const table = path.findIndex((part) => sources.some(({ names }) => names.includes(part as string)));
      return [...within(fields, path), ...(table < 0 ? [] : within(fields, path.slice(table + 1)))];
    });
  }

  #sources(): Source[] {
    const { tokens } = this;
    let clause = "";
    const outerClauses: string[] = [];
    return tokens.flatMap(({ key }, index) => {
      if (["SELECT", "FROM", "WHERE", "BY"].includes(key)) clause = key;
      if (key === "(") outerClauses.push(clause);
      if (key === ")") clause = outerClauses.pop() ?? "";
      if (!BEFORE_TABLES.includes(key) && !(key === "," && clause === "FROM")) return [];
      const first = index + 1;
      let last = isName(tokens[first]) ? first : index;
      while (tokens[last + 1]?.key === "." && isName(tokens[last + 2])) last += 2;
      const name = tokens[last].text;
      // After the table that a statement writes, parentheses hold its columns.
      if (["FROM", "JOIN", ","].includes(key)) last = this.#closers.get(last + 1) ?? last;
      if (last < first) return [];
      const hasAs = tokens[last + 1]?.key === "AS";
      const alias = tokens[last + (hasAs ? 2 : 1)]?.text;
      return { first, last: (hasAs && this.#closers.get(last + 3)) || last, names: [name, alias] };
    });
  }

  /** It has only the definitions that the source may need, as another may have a mistake. */
  #queryOf(source: Source): string {
    const needed: Piece[] = [source];
    for (const definition of this.definitions.toReversed()) {
      const isRead = ({ first, last }: Piece): boolean =>
        first > definition.last && this.tokens.slice(first, last + 1).some(({ text }) => text === definition.name);
      if (needed.some(isRead)) needed.push(definition);
    }
    const [from, ...definitions] = needed.map(({ first, last }) =>
      this.text.slice(this.tokens[first].start, this.tokens[last].end),
    );
    return `${definitions.length > 0 ? `WITH ${definitions.reverse()} ` : ""}SELECT * FROM ${from}`;
  }
}

function fieldsOf(query: string, binding: BindContext, deadlineMs: number): readonly Field[] {
  try {
    return briefly(deadlineMs - Date.now(), () => bindQuery(parseQuery(query), binding).plan).fields;
  } catch (error) {
    if (error instanceof UserError || error instanceof TooLongError) return [];
    throw error;
  }
}

/** The fields of the ROW at the end of the path. */
function within(fields: readonly Field[], path: Path): readonly Field[] {
  let type: SqlType | undefined = { kind: "ROW", fields, nullable: true };
  for (const part of path) {
    if (part === ELEMENT) type = type?.kind === "ARRAY" ? type.element : type?.kind === "MAP" ? type.value : undefined;
    else type = type?.kind === "ROW" ? type.fields.find(({ name }) => name === part)?.type : undefined;
  }
  return type?.kind === "ROW" ? type.fields : [];
}
