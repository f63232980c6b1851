/** The state of evaluating one batch. All of it points into the arena, and ends with the kernel call. */
import type { Batch, Column } from "../batch/batch.ts";
import type { Address, Kernel } from "../kernel/kernel.ts";
import { physicalOf } from "../types/physical.ts";
import type { SqlType } from "../types/sql-type.ts";
import { checkTime } from "./meter.ts";
import { vectorTypeOf } from "./primitives/vector-type.ts";

/** A compiled expression. Its values are right on the scope's rows, and undefined on the others. */
export type Step = (scope: Scope) => Values;

/** An expression's values. They cross between the kernel and TypeScript only on demand, and only once. */
export class Values {
  #vector: Address | undefined;
  #column: Column | undefined;

  constructor(
    private readonly makeVector: () => Address,
    private readonly makeColumn: () => Column,
  ) {}

  get vector(): Address {
    this.#vector ??= this.makeVector();
    return this.#vector;
  }

  get column(): Column {
    this.#column ??= this.makeColumn();
    return this.#column;
  }
}

/** Some rows of a batch, and what has been computed for them. A branch runs in a narrower scope. */
export class Scope {
  readonly root: Scope;
  readonly #known = new Map<Step, Values>();
  #list: Address | undefined;

  private constructor(
    readonly kernel: Kernel,
    readonly batch: Batch,
    /** A set of rows in the kernel. It is never empty. */
    readonly rows: Address,
    private readonly outer?: Scope,
  ) {
    this.root = outer?.root ?? this;
  }

  static of(kernel: Kernel, batch: Batch): Scope {
    return new Scope(kernel, batch, kernel.wasm.beginVectors(batch.length));
  }

  /** The scope of some of its rows; undefined if there are none. */
  narrow(rows: Address): Scope | undefined {
    const { wasm } = this.kernel;
    const count = wasm.countRows(rows);
    if (count === 0) return undefined;
    return count === wasm.countRows(this.rows) ? this : new Scope(this.kernel, this.batch, rows, this);
  }

  /** Runs a step, unless it has run for these rows or for more. */
  valuesOf(step: Step): Values {
    for (let scope: Scope | undefined = this; scope; scope = scope.outer) {
      const known = scope.#known.get(step);
      if (known) return known;
    }
    checkTime();
    const values = step(this);
    this.#known.set(step, values);
    return values;
  }

  /** The scope's rows on which a condition has the given value. */
  rowsWhere(condition: Step, value: boolean): Address {
    const { wasm } = this.kernel;
    const { vector } = this.valuesOf(condition);
    const valid = wasm.rowsInBoth(this.rows, wasm.validRowsOf(vector));
    return (value ? wasm.rowsInBoth : wasm.rowsExcept)(valid, wasm.trueRowsOf(vector));
  }

  /** The numbers of its rows, ascending. */
  listRows(): Int32Array {
    const { kernel, rows } = this;
    return kernel.intsAt(kernel.wasm.listRows(rows), kernel.wasm.countRows(rows)).slice();
  }

  /** A step's values on the scope's rows alone. */
  columnOf(step: Step, type: SqlType): Column {
    const { kernel, rows } = this;
    const values = this.valuesOf(step);
    if (this === this.root) return { ...values.column, type };
    const length = kernel.wasm.countRows(rows);
    this.#list ??= kernel.wasm.listRows(rows);
    return kernel.getColumn(
      kernel.wasm.columnOfRows(values.vector, physicalOf(type), this.#list, length),
      type,
      length,
    );
  }

  fromVector(vector: Address, type: SqlType): Values {
    const { kernel, batch } = this;
    return new Values(
      () => vector,
      () => kernel.getColumn(kernel.wasm.columnOfVector(vector, physicalOf(type)), type, batch.length),
    );
  }

  /** The reverse of `columnOf`. */
  fromRows(column: Column): Values {
    if (this === this.root) return this.fromColumn(column);
    const { kernel, rows } = this;
    const { type } = column;
    return this.fromVector(kernel.wasm.vectorOfRows(kernel.putColumns([column]), vectorTypeOf(type), rows), type);
  }

  fromColumn(column: Column): Values {
    const { kernel } = this;
    return new Values(
      () => kernel.wasm.vectorOfColumn(kernel.putColumns([column]), vectorTypeOf(column.type)),
      () => column,
    );
  }
}
