/** The worker's side of `planner.ts`. */
import { stoppably } from "../../../core/expression/meter.ts";
import type { Placeholders } from "../../../core/plan/bind/placeholders.ts";
import type { CatalogView } from "../../../core/plan/catalog-view.ts";
import type { Query, UnparsedQuery } from "../../../core/sql/ast/query.ts";
import type { Insert, QueryStatement, Statement } from "../../../core/sql/ast/statement.ts";
import { hintsIn, tableNamesIn } from "../../../core/sql/ast/tree.ts";
import { type ParsedStatement, type ScriptPlace, statementAt } from "../../../core/sql/grammar/parser.ts";
import {
  type Bindable,
  partOf,
  statementOf,
  unparsedPart,
  withLongDefinitionUnparsed,
} from "../../../core/sql/print/unparsed.ts";
import { type Semantics, semanticsOf } from "../../../core/types/semantics.ts";
import { deserializer, type Serialized } from "../../workers/serialized.ts";
import { unpackParams } from "./params.ts";
import { type Answer, bindWithAnswers, type Question, type Round } from "./questions.ts";
import { type Bound, bindNode, PLANNING_STEPS, type PlanningSteps, type Purpose } from "./steps.ts";

export interface ScriptPart {
  readonly script: Serialized<string>;
  readonly place: ScriptPlace;
}

export interface BindRequest extends Semantics, Placeholders, Pick<CatalogView, "database"> {
  readonly node: Bindable | UnparsedQuery;
  readonly purpose: Purpose;
  readonly answers: readonly Answer[];
}

export interface PlanRequest {
  readonly name: keyof PlanningSteps;
  readonly args: readonly unknown[];
}

export class PlannerWorker {
  readonly #deserialize = deserializer<string>(1);
  /** A statement is bound right after it is parsed, and in several rounds. */
  #latest: { readonly source: ScriptPlace & { readonly text: string }; readonly statement: Statement } | undefined;

  parse({ script: serialized, place }: ScriptPart): ParsedStatement | undefined {
    this.#latest = undefined;
    const script = this.#deserialize(serialized);
    const whole = stoppably(() => statementAt(script, place));
    if (!whole) return undefined;
    this.#latest = {
      source: unparsedPart(script, place, whole.statement, whole.statement),
      statement: whole.statement,
    };
    const definition = withLongDefinitionUnparsed(whole.statement, script, place);
    const statement = withoutQueries(definition);
    if (statement === definition) return { ...whole, statement };
    // The hints stay, as some need a privilege.
    const hinted = { ...statement, omitted: { hints: hintsIn(whole.statement) } };
    return { ...whole, statement: hinted };
  }

  bind(request: BindRequest): Round<Bound> {
    const { purpose, answers, database, areTyped, parameterTypes } = request;
    const context = { ...semanticsOf(request), params: unpackParams(request.params), areTyped, parameterTypes };
    return stoppably(() => {
      const node = this.#treeOf(request.node);
      const bind = (catalog: CatalogView): Bound =>
        bindNode(node, { ...context, catalog: { ...catalog, database } }, purpose);
      const named = (): Question[] =>
        answers.length > 0 ? [] : tableNamesIn(node).map(({ parts }) => ({ name: parts.map(({ name }) => name) }));
      return bindWithAnswers(answers, bind, named);
    });
  }

  plan({ name, args }: PlanRequest): unknown {
    return stoppably(() => Reflect.apply(PLANNING_STEPS[name], undefined, args));
  }

  #treeOf(node: Bindable | UnparsedQuery): Bindable {
    if (node.kind !== "unparsed") return node;
    const { text, offset, parameters } = node;
    const known = this.#latest?.source;
    if (!this.#latest || known?.offset !== offset || known.parameters !== parameters || known.text !== text) {
      this.#latest = { source: node, statement: statementOf(node) };
    }
    return partOf(this.#latest.statement, node);
  }
}

/** The main thread has no use for the bulk of a statement that is bound here. */
function withoutQueries(statement: Statement): Statement {
  const emptied = <T extends { readonly query: Query }>(node: T): T => ({
    ...node,
    query: { kind: "values", rows: [], span: node.query.span },
  });
  switch (statement.kind) {
    case "query":
    case "describeQuery":
    case "insert":
      return emptied(statement);
    case "createTable":
      return statement.query ? emptied({ ...statement, query: statement.query }) : statement;
    case "assert":
      return statement.expected?.kind === "values"
        ? { ...statement, expected: { ...statement.expected, rows: [] } }
        : statement;
    case "update":
      return { ...statement, assignments: [], where: null };
    case "delete":
      return { ...statement, where: null };
    case "statementSet":
      return { ...statement, inserts: statement.inserts.map(emptied) };
    case "explain":
      return { ...statement, statement: withoutQueries(statement.statement) as QueryStatement | Insert };
    default:
      return statement;
  }
}
