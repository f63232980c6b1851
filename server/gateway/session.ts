/** A client's session: the engine's, with its operations. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  type Cell,
  type ExecuteOptions,
  limit,
  noRoom,
  type Result,
  type Session,
  UserError,
} from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import { type Answer, answerOf, jobAnswer, newJobId } from "./answers.ts";
import { Failure, UnfinishedStatementError } from "./errors.ts";
import { Operation, type Work } from "./operation.ts";

/** All that `configure-session` takes, but for CREATE TABLE AS. */
const CONFIGURING = /^(set|reset|use|drop|(create|alter)(Catalog|Database|Table|View))$/;

type Settings = NonNullable<ExecuteOptions["settings"]>;

export class GatewaySession {
  /** The oldest comes first. */
  readonly #operations = new Map<string, Operation>();
  #lastStatement: Promise<unknown> = Promise.resolve();
  #idleTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly session: Session) {}

  /** Calls back unless it is used again within its timeout. */
  whenIdle(onIdle: () => void): void {
    clearTimeout(this.#idleTimer);
    const { gatewayIdleMs } = this.session.settings;
    if (gatewayIdleMs > 0) this.#idleTimer = setTimeout(onIdle, Math.min(gatewayIdleMs, LIMITS.longestTimerMs)).unref();
  }

  async properties(): Promise<Record<string, string>> {
    return Object.fromEntries(await this.#rowsOf("SET"));
  }

  /** Statements begin in the order they came, so a client need not wait for a USE or a CREATE before it sends the next. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastStatement.then(work);
    this.#lastStatement = result.catch(() => {});
    return result;
  }

  /** Returns the operation's handle. JDBC never closes that of a DDL, so at the limit the oldest that is over gives way. */
  start(work: Work, timeoutMs: number, onError: (error: unknown) => void): string {
    if (this.#operations.size >= limit("operations")) {
      const [spare] = this.#operations.entries().find(([, operation]) => operation.isOver) ?? [];
      if (!spare) throw noRoom("operations", "The session has too many operations");
      this.closeOperation(spare);
    }
    const handle = crypto.randomUUID();
    const inTurn: Work = (signal) =>
      this.inTurn(() => {
        signal.throwIfAborted();
        return work(signal);
      });
    this.#operations.set(handle, new Operation(inTurn, timeoutMs, onError));
    return handle;
  }

  operation(handle: string): Operation {
    const operation = this.#operations.get(handle);
    if (!operation) throw new Failure(`The operation '${handle}' does not exist in this session.`);
    return operation;
  }

  closeOperation(handle: string): void {
    this.operation(handle).close();
    this.#operations.delete(handle);
  }

  close(): void {
    clearTimeout(this.#idleTimer);
    for (const handle of this.#operations.keys()) this.closeOperation(handle);
  }

  async configure(text: string, signal: AbortSignal): Promise<readonly string[]> {
    const outline = await this.session.outline(text, signal);
    const isCreateAs = outline.kind === "createTable" && outline.hasQuery;
    if (outline.kind !== "faulty" && outline.kind !== "unfinished" && (!CONFIGURING.test(outline.kind) || isCreateAs)) {
      throw new UserError(
        "A session is configured by one SET, RESET or USE, or one CREATE, ALTER or DROP of a catalog, database, table or view.",
      );
    }
    return (await this.execute(text, {}, signal)).warnings;
  }

  async execute(text: string, settings: Settings, signal: AbortSignal): Promise<Answer> {
    const { kind } = await this.session.outline(text, signal);
    if (kind === "unfinished") throw new UnfinishedStatementError();
    if (kind === "none" || kind === "several")
      throw new UserError(`A request takes one statement, and this one has ${kind}.`);
    const result = await firstOf(this.session.executePiece(text, { settings, signal, follow: true }));
    const [{ name: column }] = result.columns;
    if (!["insert", "statementSet", "createTable"].includes(result.kind) || column === "result")
      return answerOf(result);
    if (column !== "job id") return jobAnswer(newJobId(), result.warnings);
    const jobId = String((await result.rows())[0][0]);
    const waits = { ...(await this.properties()), ...settings }["table.dml-sync"]?.toLowerCase() === "true";
    if (waits) await this.#awaitJob(jobId, signal);
    return jobAnswer(jobId, result.warnings);
  }

  async #awaitJob(id: string, signal: AbortSignal): Promise<void> {
    for (;;) {
      const [[, name, status]] = await this.#rowsOf(`DESCRIBE JOB '${id}'`);
      if (status === "FINISHED") return;
      if (status !== "RUNNING")
        throw new UserError(`The job '${id}' (${name}) is ${status}. The server's log has the cause.`);
      await sleep(LIMITS.gatewayJobPollMs, undefined, { signal, ref: false });
    }
  }

  async #rowsOf(text: string): Promise<Cell[][]> {
    return (await firstOf(this.session.execute(text))).rows();
  }
}

async function firstOf(results: AsyncGenerator<Result>): Promise<Result> {
  return (await results.next()).value as Result;
}
