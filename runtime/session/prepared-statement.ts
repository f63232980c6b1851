import { UserError } from "../../core/errors.ts";
import type { Placeholders } from "../../core/plan/bind/placeholders.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { type Field, type SqlType, sameType, typeName } from "../../core/types/sql-type.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { columnsOf, type ResultColumn } from "../results/cells.ts";
import type { Result } from "../results/result.ts";
import type { Description } from "../statements/prepare.ts";
import type { PreparedLookup } from "../statements/query/prepared-lookup.ts";

type Given = Placeholders & { readonly signal?: AbortSignal };

/** How its session runs a statement. */
interface Ways {
  run(given: Given): Promise<Result>;
  isUnchanged(): boolean;
  readonly lookup: PreparedLookup;
  /** Set for an INSERT of so many rows of VALUES. */
  readonly repeatable?: { readonly rows: number; run(given: Given, times: number): Promise<Result> };
}

/** The values of one execution. Their types may be wider than the statement's. */
export interface TypedValues {
  readonly values: readonly Value[];
  readonly types: readonly SqlType[];
}

/** A statement that has been parsed and typed. Its names are resolved, and its grants checked, at each execution. */
export class PreparedStatement {
  readonly parameterTypes: readonly SqlType[];
  readonly fields: readonly Field[] | undefined;
  readonly #isInferred: boolean;

  constructor(
    readonly kind: Statement["kind"],
    { parameterTypes, fields, isInferred }: Description,
    private readonly ways: Ways,
  ) {
    this.parameterTypes = parameterTypes;
    this.fields = fields;
    this.#isInferred = isInferred;
  }

  /** The type of each placeholder, such as `DECIMAL(10, 2)`. */
  get parameters(): string[] {
    return this.parameterTypes.map((type) => typeName(type));
  }

  /** Undefined for a statement that changes something, whose result only reports what it did. */
  get columns(): ResultColumn[] | undefined {
    return this.fields && columnsOf(this.fields);
  }

  /** Whether it is certain that preparing its text again would give the same. */
  get isCurrent(): boolean {
    return !this.#isInferred && this.ways.isUnchanged();
  }

  execute(params: readonly unknown[] = [], options: { readonly signal?: AbortSignal } = {}): Promise<Result> {
    return this.#execute(params, false, options.signal);
  }

  /** For a protocol that reads its values itself. Each must be of its parameter's type. */
  executeTyped(values: readonly Value[], options: { readonly signal?: AbortSignal } = {}): Promise<Result> {
    return this.#execute(values, true, options.signal);
  }

  /** What `executeTyped` would give, if this is a read by key that has been executed often and its rows are at hand. */
  rowsAtHand(values: readonly Value[]): Row[] | undefined {
    return this.ways.lookup.read(values);
  }

  /** How many rows each execution inserts, if `insertAll` can take several. */
  get insertedRows(): number | undefined {
    return this.ways.repeatable?.rows;
  }

  /** Inserts the rows of all these executions, or none, in one commit. */
  insertAll(executions: readonly TypedValues[], { signal }: { readonly signal?: AbortSignal } = {}): Promise<Result> {
    const { repeatable } = this.ways;
    if (!repeatable) throw new UserError("Only an INSERT of VALUES can be executed for many at once.");
    const [params, parameterTypes] = [
      executions.flatMap(({ values }) => values),
      executions.flatMap(({ types }) => types),
    ];
    return repeatable.run({ params, parameterTypes, areTyped: true, signal }, executions.length);
  }

  async #execute(params: readonly unknown[], areTyped: boolean, signal: AbortSignal | undefined): Promise<Result> {
    const { length } = this.parameterTypes;
    if (params.length !== length) {
      throw new UserError(`The statement takes ${length} parameters, and was given ${params.length}.`);
    }
    const result = await this.ways.run({ params, areTyped, signal });
    if (this.fields && !sameColumns(this.fields, result.fields)) throw columnsChangedError();
    return result;
  }
}

export function columnsChangedError(): UserError {
  const message = "The statement's columns have changed since it was prepared. Prepare it again.";
  return new UserError(message, undefined, { condition: "staleStatement" });
}

/** A value may turn out never to be NULL, which breaks no promise. */
function sameColumns(described: readonly Field[], actual: readonly Field[]): boolean {
  const holds = ({ name, type }: Field, index: number): boolean =>
    name === actual[index].name &&
    sameType(type, actual[index].type) &&
    (type.nullable || !actual[index].type.nullable);
  return described.length === actual.length && described.every(holds);
}
