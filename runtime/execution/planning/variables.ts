/** Fills in the `${var:name}` of a script. Only an option's value or a path can hold one, and what goes there is always text. */

import { didYouMean, type Span, UserError } from "../../../core/errors.ts";
import type { Option } from "../../../core/sql/ast/query.ts";
import type { Statement } from "../../../core/sql/ast/statement.ts";
import { branchesOf, hintedOptions, hintsIn, pathTablesIn } from "../../../core/sql/ast/tree.ts";
import { statementsOf } from "../../../core/sql/grammar/parser.ts";
import { tokenAt } from "../../../core/sql/lexer.ts";
import { quoteString } from "../../../core/sql/print/text.ts";

export type Variables = Readonly<Record<string, string>>;

export interface FilledScript {
  readonly written: string;
  /** This is what runs. */
  readonly text: string;
  /** Where each value was written, and where it is in the text. */
  readonly values: readonly { readonly written: Span; readonly filled: Span }[];
  readonly warnings: readonly string[];
}

/** Statements count from 1. */
export interface Unfilled {
  readonly message: string;
  readonly span: Span;
  readonly statement: number;
}

const OPENING = "${var:";
/** As in a shell, a default may follow `:-`. */
const REFERENCE = /\$\{var:([^}]{0,200}?)(?::-([^}]*))?\}/g;

export function mayHaveVariables(script: string): boolean {
  return script.includes(OPENING);
}

export function asWritten(script: string): FilledScript {
  return { written: script, text: script, values: [], warnings: [] };
}

export function fillVariables(written: string, variables: Variables): FilledScript | Unfilled {
  const values: FilledScript["values"][number][] = [];
  let [text, copiedTo, statement] = ["", 0, 0];
  const rest: string[] = [];
  const valueFor = (name: string, fallback: string): string =>
    Object.hasOwn(variables, name) ? variables[name] : fallback;
  for (const parsed of statementsBeforeAnyMistake(written)) {
    statement++;
    for (const { template, span, isInHint } of placesIn(parsed, written)) {
      const [, missing] =
        template.matchAll(REFERENCE).find(([, name, fallback]) => valueFor(name, fallback) === undefined) ?? [];
      if (missing !== undefined) return { message: missingMessage(missing, variables), span, statement };
      const value = template.replace(REFERENCE, (_, name, fallback) => valueFor(name, fallback));
      if (isInHint && value.includes("*/")) {
        return { message: "This value would have */ in it, which would end its hint.", span, statement };
      }
      rest.push(written.slice(copiedTo, span.start));
      const start = text.length + span.start - copiedTo;
      text += rest.at(-1) + quoteString(value);
      values.push({ written: span, filled: { start, end: text.length } });
      copiedTo = span.end;
    }
  }
  rest.push(written.slice(copiedTo));
  const strays = new Set(rest.flatMap(namesInStrings).filter((name) => Object.hasOwn(variables, name)));
  return { written, text: text + rest.at(-1), values, warnings: [...strays].map(strayNote) };
}

/** An error that quotes a variable has met one that was not filled in, as in an INTERVAL. */
export function withNoteOnVariable(message: string): string {
  const [name] = namesIn(message);
  return name === undefined || message.includes(strayNote(name)) ? message : `${message} ${strayNote(name)}`;
}

function strayNote(name: string): string {
  return `\${var:${name}} is filled in only in an option or a path, and stays as it is elsewhere.`;
}

/** A place inside a value becomes the whole of what was written for it. */
export function spanAsWritten({ values }: FilledScript, { start, end }: Span): Span {
  const moved = (offset: number, side: keyof Span): number => {
    const value = values.findLast(({ filled }) => filled.start < offset);
    if (!value) return offset;
    return offset < value.filled.end ? value.written[side] : offset - value.filled.end + value.written.end;
  };
  return { start: moved(start, "start"), end: moved(end, "end") };
}

/** The script stops there when it runs, and reports the mistake then. */
function* statementsBeforeAnyMistake(script: string): Generator<Statement> {
  try {
    yield* statementsOf(script);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}

/** The options' values and the paths that have a variable, in their order. */
function placesIn(statement: Statement, script: string): { template: string; span: Span; isInHint?: boolean }[] {
  const hinted = new Set(hintedOptions(hintsIn(statement)));
  const hasVariable = (node: Partial<Option>): node is Option =>
    typeof node.key === "string" && typeof node.value === "string" && mayHaveVariables(node.value);
  const values = branchesOf(statement)
    .filter(hasVariable)
    .map((option) => ({ template: option.value, span: valueSpanOf(script, option), isInHint: hinted.has(option) }));
  const paths = pathTablesIn(statement).map(({ files }) => ({ template: files.path, span: files.span }));
  const places = [...values, ...paths.filter(({ template }) => mayHaveVariables(template))];
  // The tree may hold a part of the text twice.
  return [...new Map(places.map((place) => [place.span.start, place])).values()].sort(
    (a, b) => a.span.start - b.span.start,
  );
}

function valueSpanOf(script: string, { span }: Option): Span {
  let token = tokenAt(script, span.start);
  while (token.key !== "=") token = tokenAt(script, token.end);
  return { start: tokenAt(script, token.end).start, end: span.end };
}

function namesIn(text: string): string[] {
  return Array.from(text.matchAll(REFERENCE), ([, name]) => name);
}

function namesInStrings(sql: string): string[] {
  const names: string[] = [];
  for (let token = tokenAt(sql, 0); token.kind !== "end"; token = tokenAt(sql, token.end)) {
    if (token.kind === "string" || token.kind === "quotedName") names.push(...namesIn(token.text));
  }
  return names;
}

function missingMessage(name: string, variables: Variables): string {
  const advice = didYouMean(name, Object.keys(variables)) || ` Give it one with --var ${name}=VALUE or --vars FILE.`;
  return `The variable '${name}' has no value.${advice}`;
}
