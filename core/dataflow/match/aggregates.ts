/**
 * An aggregate of a match, which is over a run of rows. The common ones are worked out over doubles wherever that is exact, and the
 * reducers take the rest. Either way, a run that only extends the last one costs just its new rows.
 */
import { type Column, isValid } from "../../batch/batch.ts";
import { exactNumbersOf, numberColumn } from "../../batch/numbers.ts";
import { concatColumns, splitBatch } from "../../batch/reshape.ts";
import { numbersFor, pick, rowsWhere } from "../../batch/selection.ts";
import { buildColumn, cellReader } from "../../batch/values.ts";
import { UserError } from "../../errors.ts";
import { Evaluator } from "../../expression/evaluator.ts";
import { reducing } from "../../expression/meter.ts";
import { compileExpr } from "../../expression/row-function.ts";
import type { AggregateCall } from "../../functions/aggregates/call.ts";
import type { Reducer } from "../../functions/aggregates/primitive.ts";
import { createReducer, primitiveOf, reducerInput } from "../../functions/aggregates/reducers.ts";
import { gatherColumns } from "../../kernel/gather.ts";
import type { MatchAggregate } from "../../plan/nodes/plan.ts";
import { columnsRead, renumberColumns } from "../../types/expression.ts";
import { isFloating, isNumeric } from "../../types/sql-type.ts";
import type { Row, Value } from "../../types/value.ts";
import { finishLists, requiredArgs } from "../aggregate/listing.ts";
import type { OperatorContext } from "../operator/operator.ts";
import type { Lot } from "./lot.ts";

type Fold = (result: number, number: number) => number;

export class RunAggregate {
  readonly variable: number | null;
  readonly #call: AggregateCall;
  /** The columns that the arguments read. The arguments are over these. */
  readonly #columns: readonly number[];
  readonly #evaluator: Evaluator;
  readonly #args: readonly ((values: Row) => Value)[];
  readonly #fold: Fold | undefined;
  /** What each row adds to the fold, or NaN for nothing. Null if doubles will not do, and undefined until that is known. */
  #numbers: Float64Array | null | undefined;
  /** The last run, and its result so far. */
  #from = -1;
  #to = -1;
  #folded = Number.NaN;
  #reducer: Pick<Reducer, "add" | "result"> | undefined;

  constructor(
    { call, args, variable }: MatchAggregate,
    private readonly lot: Lot,
    private readonly context: OperatorContext,
  ) {
    this.variable = variable;
    this.#call = call;
    this.#columns = columnsRead(...args);
    const own = args.map((arg) => renumberColumns(arg, (column) => this.#columns.indexOf(column)));
    this.#evaluator = new Evaluator(own, context.kernel, context);
    this.#args = call.args.map((arg) => compileExpr(own[arg], context));
    this.#fold = foldOf(call);
    lot.onBegin(() => {
      this.#numbers = undefined;
      this.#from = -1;
    });
  }

  /** Whether a column of its results costs little. */
  get isNumbers(): boolean {
    if (this.#numbers === undefined) this.#numbers = this.#fold ? this.#exactNumbers() : null;
    return this.#numbers !== null;
  }

  /** Over the rows from `from` to before `to`. */
  valueOver(from: number, to: number): Value {
    const { type } = this.#call;
    if (primitiveOf(this.#call).kind === "list")
      return cellReader(this.#listed(Int32Array.of(from), Int32Array.of(to)))(0);
    if (!this.isNumbers) return this.#reduced(from, to);
    const number = this.#numberOf(from, to);
    return Number.isNaN(number) ? null : type.kind === "BIGINT" || type.kind === "DECIMAL" ? BigInt(number) : number;
  }

  /** The same for many runs. */
  columnOver(froms: Int32Array, tos: Int32Array): Column {
    const { type } = this.#call;
    const { length } = froms;
    if (primitiveOf(this.#call).kind === "list") return this.#listed(froms, tos);
    if (!this.isNumbers) return buildColumn(type, length, (run) => this.#reduced(froms[run], tos[run]));
    const numbers = numbersFor(length, (run) => this.#numberOf(froms[run], tos[run]));
    return numberColumn(
      type,
      numbers,
      rowsWhere(length, () => true),
    );
  }

  /** Returns whether the run extends the last. Otherwise it has begun anew. */
  #goesOn(from: number, to: number): boolean {
    const goesOn = from === this.#from && to >= this.#to;
    if (!goesOn) this.#from = this.#to = from;
    this.lot.steps += to - this.#to;
    return goesOn;
  }

  #numberOf(from: number, to: number): number {
    const numbers = this.#numbers as Float64Array;
    const fold = this.#fold as Fold;
    let result = this.#goesOn(from, to) ? this.#folded : this.#call.name === "COUNT" ? 0 : Number.NaN;
    for (let row = this.#to; row < to; row++) {
      if (!Number.isNaN(numbers[row])) result = Number.isNaN(result) ? numbers[row] : fold(result, numbers[row]);
    }
    this.#to = to;
    this.#folded = result;
    return result;
  }

  #reduced(from: number, to: number): Value {
    const call = this.#call;
    if (!this.#goesOn(from, to) || !this.#reducer) {
      this.#reducer = call.name === "SUM" && isFloating(call.type) ? summing(this.#fold as Fold) : createReducer(call);
    }
    for (; this.#to < to; this.#to++) {
      const values = this.#columns.map((column) => this.lot.cellAt(column, this.#to));
      const input = reducerInput(
        call,
        this.#args.map((arg) => arg(values)),
      );
      if (input !== undefined) this.#reducer.add(input);
    }
    if (primitiveOf(call).kind === "tally") this.lot.steps += to - from;
    return this.#reducer.result();
  }

  #listed(froms: Int32Array, tos: Int32Array): Column {
    const call = this.#call;
    const { kernel } = this.context;
    const length = froms.reduce((sum, from, run) => sum + tos[run] - from, 0);
    const [members, owners] = [new Int32Array(length), new Int32Array(length)];
    for (let run = 0, at = 0; run < froms.length; run++) {
      for (let row = froms[run]; row < tos[run]; row++, at++) {
        members[at] = row;
        owners[at] = run;
      }
    }
    this.lot.steps += length;
    const read = this.#columns.map((column) => this.lot.rows.columns[column]);
    const args = this.#evaluator.evaluate({ length, columns: gatherColumns(kernel, read, members), weights: null });
    const required = requiredArgs(call).map((arg) => args[arg]);
    const counted = rowsWhere(length, (row) => required.every((column) => isValid(column, row)));
    const listed = call.args.map((arg) => args[arg]);
    const lists = { length: froms.length, owners: pick(owners, counted), args: gatherColumns(kernel, listed, counted) };
    return reducing(() => finishLists({ kernel, context: this.context }, call, lists));
  }

  /** Null too if an argument fails on some row, which may belong to no run. */
  #exactNumbers(): Float64Array | null {
    const { name, args, type } = this.#call;
    const { rows } = this.lot;
    let columns: Column[];
    try {
      const read = { ...rows, columns: this.#columns.map((column) => rows.columns[column]) };
      const parts = Array.from(splitBatch(read), (part) => this.#evaluator.evaluate(part));
      columns = args.map((arg) => concatColumns(parts.map((part) => part[arg])));
    } catch (error) {
      if (error instanceof UserError) return null;
      throw error;
    }
    const numbers = name === "COUNT" ? new Float64Array(rows.length).fill(1) : exactNumbersOf(columns[0]);
    if (!numbers) return null;
    let magnitude = 0;
    for (let row = 0; row < rows.length; row++) magnitude += Math.abs(numbers[row]);
    if (name === "SUM" && magnitude >= (isFloating(type) ? Infinity : Number.MAX_SAFE_INTEGER)) return null;
    const counted = numbers.slice();
    for (const column of columns.filter(({ validity }) => validity)) {
      for (let row = 0; row < rows.length; row++) if (!isValid(column, row)) counted[row] = Number.NaN;
    }
    return counted;
  }
}

/** As in Flink, floating-point numbers are added in the order of their rows. */
function foldOf({ name, type, distinct }: AggregateCall): Fold | undefined {
  if (distinct || !isNumeric(type)) return undefined;
  if (name === "MIN") return Math.min;
  if (name === "MAX") return Math.max;
  if (name !== "SUM" && name !== "COUNT") return undefined;
  return type.kind === "FLOAT" ? (sum, number) => Math.fround(sum + number) : (sum, number) => sum + number;
}

function summing(fold: Fold): Pick<Reducer, "add" | "result"> {
  let sum: number | null = null;
  return {
    add(value) {
      sum = sum === null ? (value as number) : fold(sum, value as number);
    },
    result: () => sum,
  };
}
