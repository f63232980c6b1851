/** Lets a long query stay text until it is needed, as its syntax tree is costly to make and to send to another thread. */
import type { Located } from "../ast/expression.ts";
import type { Query, UnparsedQuery } from "../ast/query.ts";
import type { Assert, CreateView, Delete, Insert, Statement, Update } from "../ast/statement.ts";
import { functionNamesIn, hintsIn, tableNamesIn } from "../ast/tree.ts";
import { WIDEST_BOUNDS } from "../cursor.ts";
import { type ParsedStatement, type ScriptPlace, statementAt } from "../grammar/parser.ts";

/** What reads rows in a statement. */
export type Bindable = Query | Assert | Insert | Update | Delete;

/** A definition of fewer characters keeps its tree. */
const LONG_DEFINITION = 16_384;

/** Wraps the whole text of a query. */
export function unparsedQuery(text: string): UnparsedQuery {
  return { kind: "unparsed", text, offset: 0, parameters: 0, span: { start: 0, end: text.length } };
}

/** For a part of the statement that begins at this place of the script. */
export function unparsedPart(script: string, place: ScriptPlace, statement: Located, { span }: Located): UnparsedQuery {
  return { kind: "unparsed", text: script.slice(place.offset, statement.span.end), ...place, span };
}

/** The node with its tree, in which every span is where it was in the script. */
export function parsed<Node extends Bindable>(node: Node | UnparsedQuery): Node {
  return node.kind === "unparsed" ? (partOf(statementOf(node), node) as Node) : node;
}

export function statementOf(node: UnparsedQuery): Statement {
  return (statementAt(" ".repeat(node.offset) + node.text, node, WIDEST_BOUNDS) as ParsedStatement).statement;
}

export function partOf(statement: Statement, { span }: UnparsedQuery): Bindable {
  return bindablesOf(statement).findLast((part, index) => index === 0 || part.span.start <= span.start) as Bindable;
}

/** The statement with its query unparsed, if it is a long definition. */
export function withLongDefinitionUnparsed<S extends Statement>(statement: S, script: string, place: ScriptPlace): S {
  const { start, end } = statement.span;
  if (end - start < LONG_DEFINITION) return statement;
  const shorten = <Holder extends { readonly query: Query | UnparsedQuery }>(holder: Holder): Holder => {
    const query = parsed(holder.query);
    const [names, hints, calls] = [tableNamesIn(query), hintsIn(query), functionNamesIn(query)];
    return { ...holder, query: { ...unparsedPart(script, place, statement, query), names, hints, calls } };
  };
  switch (statement.kind) {
    case "createView":
      return { ...statement, query: shorten<CreateView>(statement).query };
    case "createMaterializedTable":
      return { ...statement, definition: shorten(statement.definition) };
    case "alterView":
      return statement.change.kind === "redefine" ? { ...statement, change: shorten(statement.change) } : statement;
    case "alterMaterializedTable":
      if (statement.change.kind !== "redefine") return statement;
      return { ...statement, change: { ...statement.change, definition: shorten(statement.change.definition) } };
    case "explain":
      return { ...statement, statement: withLongDefinitionUnparsed(statement.statement, script, place) };
    default:
      return statement;
  }
}

function bindablesOf(statement: Statement): readonly (Bindable | UnparsedQuery)[] {
  switch (statement.kind) {
    case "assert":
    case "insert":
    case "update":
    case "delete":
      return [statement];
    case "statementSet":
      return statement.inserts;
    case "explain":
      return bindablesOf(statement.statement);
    case "createMaterializedTable":
      return [statement.definition.query];
    case "alterView":
      return statement.change.kind === "redefine" ? [statement.change.query] : [];
    case "alterMaterializedTable":
      return statement.change.kind === "redefine" ? [statement.change.definition.query] : [];
    default:
      return "query" in statement && statement.query ? [statement.query] : [];
  }
}
