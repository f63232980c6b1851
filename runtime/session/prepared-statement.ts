import { UserError } from "../../core/errors.ts";
import type { Placeholders } from "../../core/plan/bind/placeholders.ts";
import type { Statement } from "../../core/sql/ast/statement.ts";
import { type Field, type SqlType, sameType, typeName } from "../../core/types/sql-type.ts";
import type { Row, Value } from "../../core/types/value.ts";
import { columnsOf, type ResultColumn } from "../results/cells.ts";
import type { Result } from "../results/result.ts";
import type { Description } from "../statements/prepare.ts";
import type { PreparedLookup } from "../statements/query/prepared-lookup.ts";

type Given = Pick<Placeholders, "params" | "areTyped">;
type Run = (given: Given, signal: AbortSignal | undefined) => Promise<Result>;

/** A statement that has been parsed and typed. Its names are resolved, and its grants checked, at each execution. */
export class PreparedStatement {
  readonly parameterTypes: readonly SqlType[];
  readonly fields: readonly Field[] | undefined;

  constructor(
    readonly kind: Statement["kind"],
    { parameterTypes, fields }: Description,
    private readonly lookup: PreparedLookup,
    private readonly run: Run,
  ) {
    this.parameterTypes = parameterTypes;
    this.fields = fields;
  }

  /** The type of each placeholder, such as `DECIMAL(10, 2)`. */
  get parameters(): string[] {
    return this.parameterTypes.map((type) => typeName(type));
  }

  /** Undefined for a statement that changes something, whose result only reports what it did. */
  get columns(): ResultColumn[] | undefined {
    return this.fields && columnsOf(this.fields);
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
    return this.lookup.read(values);
  }

  async #execute(params: readonly unknown[], areTyped: boolean, signal: AbortSignal | undefined): Promise<Result> {
    const { length } = this.parameterTypes;
    if (params.length !== length) {
      throw new UserError(`The statement takes ${length} parameters, and was given ${params.length}.`);
    }
    const result = await this.run({ params, areTyped }, signal);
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
