/**
 * A node whose inputs gain columns for its expressions to read. Those go on numbering the inputs' own columns side by
 * side, and the gained ones after them, until the node is built again.
 */

import { type Expr, renumberColumns } from "../../types/expression.ts";
import * as build from "../build.ts";
import { inputsOf, type Plan } from "../nodes/plan.ts";
import { mapExprs } from "../traverse.ts";

interface Place {
  readonly port: number;
  readonly column: number;
}

/** An expression, and a plan that starts with the columns of the one that it replaces. */
export interface Widened {
  readonly plan: Plan;
  readonly expr: Expr;
}

export class WiderInputs {
  readonly #inputs: Plan[];
  /** The place of each column, by the number that the node's expressions use for it. */
  readonly #places: Place[];
  readonly #ownCount: number;

  constructor(node: Plan) {
    this.#inputs = [...inputsOf(node)];
    this.#places = this.#inputs.flatMap((input, port) => build.positionsOf(input).map((column) => ({ port, column })));
    this.#ownCount = this.#places.length;
  }

  portOf(column: number): number {
    return this.#places[column].port;
  }

  /** Has `widen` work on one input, and on an expression over that alone. Returns the expression that it gives. */
  widen(port: number, expr: Expr, widen: (input: Plan, expr: Expr) => Widened | null): Expr | null {
    const input = this.#inputs[port];
    const widened = widen(
      input,
      renumberColumns(expr, (column) => this.#places[column].column),
    );
    if (!widened) return null;
    this.#inputs[port] = widened.plan;
    for (const column of build.positionsOf(widened.plan).slice(input.fields.length))
      this.#places.push({ port, column });
    return renumberColumns(widened.expr, (column) =>
      this.#places.findIndex((place) => place.port === port && place.column === column),
    );
  }

  /** The node over the wider inputs, with its columns as they were. */
  rebuild(node: Plan): Plan {
    if (this.#places.length === this.#ownCount) return node;
    if (node.kind === "project" || node.kind === "expand") return this.#overInputs(node);
    return build.pick(this.#overInputs(node), this.#outputColumns(node));
  }

  /** For a node that passes its inputs' columns on: the same, followed by the columns that `expr` reads. */
  exposing(node: Plan, expr: Expr): Widened {
    const columns = this.#outputColumns(node);
    const exposed = renumberColumns(expr, (column) => columns.push(this.#position(column)) - 1);
    return { plan: build.pick(this.#overInputs(node), columns), expr: exposed };
  }

  #overInputs(original: Plan): Plan {
    if (original.kind === "lookupJoin") return build.widenedLookupJoin(this.#inputs[0], original);
    const node = mapExprs(original, (expr) => renumberColumns(expr, (column) => this.#position(column)));
    const [input, right] = this.#inputs;
    if (node.kind === "join") return build.join(input, right, node);
    if (node.kind === "temporalJoin") return build.temporalJoin(input, right, node);
    if (!("input" in node)) return node;
    if (node.kind === "project" || node.kind === "expand") return { ...node, input };
    return { ...node, input, fields: [...input.fields, ...node.fields.slice(this.#ownCount)] };
  }

  #outputColumns(node: Plan): number[] {
    const gained = this.#places.length - this.#ownCount;
    return build
      .positionsOf(node)
      .map((column) => (column < this.#ownCount ? this.#position(column) : column + gained));
  }

  #position(number: number): number {
    const { port, column } = this.#places[number];
    return port === 0 ? column : this.#inputs[0].fields.length + column;
  }
}
