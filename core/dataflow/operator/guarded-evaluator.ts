/**
 * Evaluates expressions so that an error on a row that cancels within the commit is no error. An outer join, say,
 * pads a row and retracts the padding a moment later; nobody should see what that row does to a CAST.
 *
 * A row that fails is set aside with its weight, and `check` throws at flush if any weight remains. Nothing
 * outlives a flush, so there is nothing to checkpoint.
 */

import { type Batch, type Column, pickColumns, weightAt } from "../../batch/batch.ts";
import { sliceBatch } from "../../batch/reshape.ts";
import { rowsOf } from "../../batch/values.ts";
import { skippableError, type UserError } from "../../errors.ts";
import { describeForUser } from "../../expression/describe.ts";
import { EvaluationError, Evaluator } from "../../expression/evaluator.ts";
import { namesItsPlace } from "../../functions/operators/fitting.ts";
import { gatherBatch } from "../../kernel/gather.ts";
import { Latest } from "../../latest.ts";
import type { Input } from "../../physical/operators/definition.ts";
import { columnsRead, type Expr } from "../../types/expression.ts";
import type { Field } from "../../types/sql-type.ts";
import type { OperatorContext } from "./operator.ts";

/** There may be one for each of a million rows, so it does not hold the error, whose stack is large. */
type Failure = Pick<EvaluationError, "message" | "span" | "call">;

export class GuardedEvaluator {
  readonly #evaluator: Evaluator;
  readonly #columnsRead: readonly number[];
  readonly #failures = new Map<string, Failure & { weight: number }>();
  /** The inserts among them, each with its key in that map. They are noted only if they may be passed over. */
  #failedRows = new Latest<readonly [string, Batch]>();

  /** Where the input is `appendOnly`, for good or until the next flush, nothing can cancel, so an error is thrown at once. */
  constructor(
    exprs: readonly Expr[],
    private readonly appendOnly: boolean | (() => boolean),
    private readonly context: OperatorContext,
    private readonly fields?: readonly Field[],
  ) {
    this.#evaluator = new Evaluator(exprs, context.kernel, context);
    this.#columnsRead = columnsRead(...exprs);
  }

  /** For expressions over the rows of an input. */
  static over(input: Input, exprs: readonly Expr[], context: OperatorContext): GuardedEvaluator {
    const appendOnly = input.appendOnly || (input.passesInserts && (context.bringsOnlyInserts ?? false));
    return new GuardedEvaluator(exprs, appendOnly, context, input.fields);
  }

  /** The rows that did not fail, perhaps none, and the value of each expression for them. */
  evaluate(batch: Batch): { readonly input: Batch; readonly columns: readonly Column[] } {
    const run = (rows: Batch): Column[] => this.#evaluator.evaluate(rows);
    const columns = this.#attempt(batch, run);
    if (!(columns instanceof EvaluationError)) return { input: batch, columns };
    return this.#withoutFailures(batch, run, (rest) => this.evaluate(rest));
  }

  /** The rows where the one predicate is TRUE. */
  select(batch: Batch): Int32Array {
    const run = (rows: Batch): Int32Array => this.#evaluator.select(rows);
    const selected = this.#attempt(batch, run);
    if (!(selected instanceof EvaluationError)) return selected;
    return this.#withoutFailures(batch, run, (rest, sound) => this.select(rest).map((row) => sound[row]));
  }

  /** Throws the first error that no later row cancelled. It emits nothing, and so can serve as a `flush`. */
  check(): Iterable<never> {
    if (this.#failures.size === 0) return [];
    const { passOver, onLeftOut, counters } = this.context;
    const rowsByKey = Map.groupBy(this.#failedRows.items, ([key]) => key);
    for (const [key, { weight, ...failure }] of this.#failures) {
      // The insert of this row failed alike, and was passed over.
      if (weight < 0 && counters.skippedRows > 0) continue;
      const [error, rows] = [this.#placed(failure), Math.abs(weight)];
      if (!passOver?.({ error, subject: this.#written(failure.call), rows })) throw error;
      counters.skippedRows += rows;
      for (const [, batch] of rowsByKey.get(key)?.slice(-rows) ?? []) {
        onLeftOut?.({ kind: "SKIPPED", cause: error.message, fields: this.fields ?? [], batch });
      }
    }
    this.#failures.clear();
    this.#failedRows = new Latest();
    return [];
  }

  #attempt<T>(batch: Batch, run: (batch: Batch) => T): T | EvaluationError {
    try {
      return run(batch);
    } catch (error) {
      if (!(error instanceof EvaluationError)) throw error;
      const cannotCancel = typeof this.appendOnly === "boolean" ? this.appendOnly : this.appendOnly();
      if ((!cannotCancel || this.context.passOver) && batch.length > 0) return error;
      throw this.#placed(error, { cause: error });
    }
  }

  /** The values alone do not tell which of a query's calls failed. */
  #placed({ message, span, call }: Failure, options?: ErrorOptions): UserError {
    if (!this.fields || columnsRead(call).length === 0 || namesItsPlace(call))
      return skippableError(message, span, options);
    return skippableError(`${message} The expression is ${this.#written(call)}.`, span, options);
  }

  #written(call: Failure["call"]): string {
    return describeForUser(call, (column) => this.fields?.[column]?.name);
  }

  /** Finds the failing rows by halving the batch. They are set aside last, as an overrun brings them back. */
  #withoutFailures<T>(batch: Batch, run: (batch: Batch) => unknown, use: (rest: Batch, sound: number[]) => T): T {
    const sound: number[] = [];
    const failed: [Batch, EvaluationError][] = [];
    const search = (part: Batch, first: number): void => {
      const outcome = this.#attempt(part, run);
      if (!(outcome instanceof EvaluationError)) {
        for (let row = 0; row < part.length; row++) sound.push(first + row);
      } else if (part.length === 1) {
        failed.push([part, outcome]);
      } else {
        const half = part.length >> 1;
        search(sliceBatch(part, 0, half), first);
        search(sliceBatch(part, half, part.length), first + half);
      }
    };
    search(batch, 0);
    const result = use(gatherBatch(this.context.kernel, batch, Int32Array.from(sound)), sound);
    for (const [row, error] of failed) this.#setAside(row, error);
    return result;
  }

  #setAside(row: Batch, { message, span, call }: Failure): void {
    const values = rowsOf(pickColumns(row, this.#columnsRead));
    const key = JSON.stringify(values, (_, value: unknown) => (typeof value === "object" ? value : String(value)));
    const failure = this.#failures.get(key) ?? { weight: 0, message, span, call };
    failure.weight += weightAt(row, 0);
    if (this.context.passOver && weightAt(row, 0) > 0) this.#failedRows.add([key, row]);
    if (failure.weight === 0) this.#failures.delete(key);
    else this.#failures.set(key, failure);
  }
}
