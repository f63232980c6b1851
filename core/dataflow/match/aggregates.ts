/** The aggregates of a match, each over a run of rows. */
import type { Batch, Column } from "../../batch/batch.ts";
import { isValid } from "../../batch/batch.ts";
import { pick, rowsWhere } from "../../batch/selection.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { Evaluator } from "../../expression/evaluator.ts";
import { reducing } from "../../expression/meter.ts";
import { compileExpr } from "../../expression/row-function.ts";
import type { Reducer } from "../../functions/aggregates/primitive.ts";
import { createReducer, primitiveOf, reducerInput } from "../../functions/aggregates/reducers.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { MatchAggregate } from "../../plan/nodes/plan.ts";
import { columnsRead, renumberColumns } from "../../types/expression.ts";
import type { Row, Value } from "../../types/value.ts";
import { finishLists, requiredArgs } from "../aggregate/listing.ts";
import type { OperatorContext } from "../operator/operator.ts";
import type { Cells } from "./cells.ts";
import type { Mapping } from "./mapping.ts";

/** For MEASURES: takes many runs at once. */
export class RunAggregate {
  readonly #columns: readonly number[];
  readonly #evaluator: Evaluator;

  constructor(
    private readonly aggregate: MatchAggregate,
    private readonly context: OperatorContext,
  ) {
    this.#columns = columnsRead(...aggregate.args);
    const args = aggregate.args.map((arg) => renumberColumns(arg, (column) => this.#columns.indexOf(column)));
    this.#evaluator = new Evaluator(args, context.kernel, context);
  }

  /** A result for each run, which goes from its row in `froms` to before that in `tos`. */
  over(rows: Batch, froms: Int32Array, tos: Int32Array): Column {
    const { call } = this.aggregate;
    const { kernel } = this.context;
    const length = froms.reduce((sum, from, run) => sum + tos[run] - from, 0);
    const [members, owners] = [new Int32Array(length), new Int32Array(length)];
    for (let run = 0, at = 0; run < froms.length; run++) {
      for (let row = froms[run]; row < tos[run]; row++, at++) {
        members[at] = row;
        owners[at] = run;
      }
    }
    const read = this.#columns.map((column) => rows.columns[column]);
    const args = this.#evaluator.evaluate({ length, columns: gatherColumns(kernel, read, members), weights: null });
    if (primitiveOf(call).kind !== "list") return this.#reduced(args, owners, froms.length);
    const required = requiredArgs(call).map((arg) => args[arg]);
    const counted = rowsWhere(length, (row) => required.every((column) => isValid(column, row)));
    const listed = call.args.map((arg) => args[arg]);
    const lists = { length: froms.length, owners: pick(owners, counted), args: gatherColumns(kernel, listed, counted) };
    return reducing(() => finishLists(kernel, call, lists));
  }

  #reduced(args: readonly Column[], owners: Int32Array, runs: number): Column {
    const { call } = this.aggregate;
    const readers = call.args.map((arg) => cellReader(args[arg]));
    let at = 0;
    return buildColumn(call.type, runs, (run) => {
      const reducer = createReducer(call);
      for (; owners[at] === run; at++) {
        const input = reducerInput(
          call,
          readers.map((read) => read(at)),
        );
        if (input !== undefined) reducer.add(input);
      }
      return reducer.result();
    });
  }
}

/** The results of the runs that begin at one row. */
interface Prefixes {
  readonly reducer: Reducer;
  /** By the length of the run. */
  readonly results: Value[];
}

/** For DEFINE: takes one run at a time, which is mostly one row longer than the last. */
export class RunningAggregate {
  readonly #args: readonly ((row: Row) => Value)[];
  readonly #columns: readonly number[];
  readonly #row: Value[] = [];
  /** Set if the result cannot be kept up as rows are added, or would be large. */
  readonly #whole: RunAggregate | undefined;
  /** Of the attempt at hand, by their first row. */
  readonly #prefixes = new Map<number, Prefixes>();
  #start = -1;

  constructor(
    private readonly aggregate: MatchAggregate,
    private readonly cells: Cells,
    private readonly work: { steps: number },
    context: OperatorContext,
  ) {
    const { call, args } = aggregate;
    this.#args = call.args.map((arg) => compileExpr(args[arg], context));
    this.#columns = columnsRead(...args);
    this.#whole = ["list", "tally"].includes(primitiveOf(call).kind) ? new RunAggregate(aggregate, context) : undefined;
  }

  begin(): void {
    this.#start = -1;
  }

  over(mapping: Mapping): Value {
    const { call, variable } = this.aggregate;
    const from = mapping.from(variable);
    const length = mapping.to(variable) - from;
    if (this.#whole) {
      this.work.steps += length;
      return cellReader(this.#whole.over(this.cells.rows, Int32Array.of(from), Int32Array.of(from + length)))(0);
    }
    if (mapping.from(null) !== this.#start) this.#prefixes.clear();
    this.#start = mapping.from(null);
    const { reducer, results } = this.#prefixes.getOrInsertComputed(from, this.#newPrefixes);
    while (results.length <= length) {
      for (const column of this.#columns) this.#row[column] = this.cells.at(column, from + results.length - 1);
      const input = reducerInput(
        call,
        this.#args.map((arg) => arg(this.#row)),
      );
      if (input !== undefined) reducer.add(input);
      results.push(reducer.result());
      this.work.steps++;
    }
    return results[length];
  }

  readonly #newPrefixes = (): Prefixes => {
    const reducer = createReducer(this.aggregate.call);
    return { reducer, results: [reducer.result()] };
  };
}
