/** The statements of our own SQL. */
import {
  cellText,
  columnsChangedError,
  dataRowWriter,
  Lru,
  oidOf,
  type PreparedStatement,
  postgresStyle,
  postgresTypeOf,
  type Result,
  type Row,
  type Session,
  type SqlType,
  sameType,
  typeName,
  typeOfOid,
  type Value,
} from "../../../runtime/engine.ts";
import type { ColumnDescription } from "../wire/backend.ts";
import type { Argument } from "../wire/frontend.ts";
import { rememberingLast } from "../wire/remembering.ts";
import { HeldRows } from "./held-rows.ts";
import { declaredType, exactType, parameterReader, textOf } from "./parameters.ts";
import { ResultRows } from "./result-rows.ts";
import { commandTagOf, mayWrite } from "./script.ts";
import { describeFields, type Outcome, type Statement } from "./statement.ts";
import type { Transaction } from "./transaction.ts";

export interface EngineContext {
  readonly session: Session;
  readonly transaction: Transaction;
  warn(warning: string): void;
  inform(notice: string): void;
}

/** A statement is prepared once for each combination of its values' exact types. */
const MOST_VARIANTS = 32;

/** For a statement with no parameters that runs once, which needs no description. */
export function runOnce(context: EngineContext, text: string, signal: AbortSignal): Promise<Outcome> {
  const run = async (): Promise<Result> => (await context.session.execute(text, { signal }).next()).value;
  return outcomeOf(context, { text, writes: Number(mayWrite(text)), run, signal });
}

/** What reads the values and writes the rows of one execution. The next one mostly needs the same. */
interface Codec {
  readonly prepared: PreparedStatement;
  readonly settings: Session["settings"];
  readonly readers: readonly ((text: string) => Value)[];
  rowWriter(areBinary: readonly boolean[]): (row: Row) => Buffer;
}

export class EngineStatement implements Statement {
  readonly parameterOids: readonly number[];
  readonly columns: readonly ColumnDescription[] | undefined;
  readonly #writes: number;
  #codec: Codec | undefined;
  #variants: Lru<string, PreparedStatement> | undefined;

  private constructor(
    private readonly context: EngineContext,
    private readonly text: string,
    private readonly prepared: PreparedStatement,
    oids: readonly number[],
  ) {
    this.parameterOids = prepared.parameterTypes.map((type, index) =>
      typeOfOid(oids[index]) ? oids[index] : oidOf(postgresTypeOf(type)),
    );
    this.columns = prepared.fields && describeFields(prepared.fields);
    this.#writes = Number(mayWrite(text));
  }

  static async prepare(
    context: EngineContext,
    text: string,
    oids: readonly number[],
    signal: AbortSignal,
  ): Promise<EngineStatement> {
    const types = oids.map(declaredType).map((type) => type && typeName(type));
    return new EngineStatement(context, text, await context.session.prepare(text, { types, signal }), oids);
  }

  get isCurrent(): boolean {
    return this.prepared.isCurrent;
  }

  async run(args: readonly Argument[], signal: AbortSignal): Promise<Outcome> {
    const { context, text, columns } = this;
    const { texts, types } = this.#read(args);
    const described = this.prepared.parameterTypes;
    const areSame = types.every((type, index) => type === described[index] || sameType(type, described[index]));
    const prepared = areSame ? this.prepared : await this.#variantFor(types, signal);
    const { readers, rowWriter } = this.#codecOf(prepared);
    const values = texts.map((value, index) => (value === null ? null : readers[index](value)));
    const rows = prepared.rowsAtHand(values);
    if (rows && columns)
      return { tag: "SELECT", rows: new HeldRows(columns, (areBinary) => rows.map(rowWriter(areBinary))) };
    const run = (): Promise<Result> => prepared.executeTyped(values, { signal });
    return outcomeOf(context, { text, writes: this.#writes, run, signal, promised: { columns } });
  }

  get runAll(): Statement["runAll"] {
    const { context, text, prepared } = this;
    if (prepared.insertedRows === undefined) return undefined;
    return async (executions, signal) => {
      const typed = executions.map((args) => {
        const { texts, types } = this.#read(args);
        const values = texts.map((value, index) =>
          value === null ? null : parameterReader(types[index], index + 1, context.session.settings)(value),
        );
        return { values, types };
      });
      await outcomeOf(context, {
        text,
        writes: executions.length,
        run: () => prepared.insertAll(typed, { signal }),
        signal,
      });
      return { tag: `INSERT 0 ${prepared.insertedRows}` };
    };
  }

  #read(args: readonly Argument[]): { texts: (string | null)[]; types: SqlType[] } {
    const texts = args.map((arg, index) => textOf(arg, this.parameterOids[index]));
    return { texts, types: this.prepared.parameterTypes.map((type, index) => exactType(type, texts[index])) };
  }

  #codecOf(prepared: PreparedStatement): Codec {
    const { settings } = this.context.session;
    if (this.#codec?.prepared === prepared && this.#codec.settings === settings) return this.#codec;
    const readers = prepared.parameterTypes.map((type, index) => parameterReader(type, index + 1, settings));
    const rowWriter = rememberingLast((areBinary: readonly boolean[]) =>
      dataRowWriter(areBinary, prepared.fields ?? [], postgresStyle(settings.timeZone)),
    );
    this.#codec = { prepared, settings, readers, rowWriter };
    return this.#codec;
  }

  async #variantFor(exact: readonly SqlType[], signal: AbortSignal): Promise<PreparedStatement> {
    const types = exact.map((type) => typeName(type));
    this.#variants ??= new Lru(MOST_VARIANTS);
    const variant =
      this.#variants.get(types.join()) ?? (await this.context.session.prepare(this.text, { types, signal }));
    const oidsOf = (columns: readonly ColumnDescription[] = []): string => columns.map(({ oid }) => oid).join();
    if (oidsOf(describeFields(variant.fields ?? [])) !== oidsOf(this.columns)) throw columnsChangedError();
    this.#variants.set(types.join(), variant);
    return variant;
  }
}

/** Whether the result only says what its statement did. Postgres says that in the command's tag. */
function isReport({ kind, fields: [{ name }] }: Result): boolean {
  return !/^(query|show|describe|explain)/.test(kind) && ["result", "rows affected", "job id"].includes(name);
}

interface Execution {
  readonly text: string;
  /** How many of the client's writes it stands for. */
  readonly writes: number;
  run(): Promise<Result>;
  readonly signal: AbortSignal;
  /** What the client has been told to expect, if anything. */
  readonly promised?: Pick<Statement, "columns">;
}

async function outcomeOf(context: EngineContext, { text, writes, run, signal, promised }: Execution): Promise<Outcome> {
  if (writes > 0) context.transaction.checkWritable();
  const result = await run();
  context.transaction.countWrites(writes);
  for (const warning of result.warnings) context.warn(warning);
  if (promised ? promised.columns : !isReport(result)) {
    const tag = result.kind === "query" || writes === 0 ? "SELECT" : commandTagOf(text);
    return { tag, rows: new ResultRows(result, signal, promised?.columns) };
  }
  const [{ name }] = result.fields;
  const [[cell]] = await result.rows();
  if (typeof cell !== "bigint" && cell !== "OK") context.inform(`The ${name} is ${cellText(cell)}.`);
  const count = typeof cell === "bigint" ? cell : 0;
  if (result.kind === "insert" || result.kind === "statementSet") return { tag: `INSERT 0 ${count}` };
  return {
    tag: result.kind === "update" || result.kind === "delete" ? `${commandTagOf(text)} ${count}` : commandTagOf(text),
  };
}
