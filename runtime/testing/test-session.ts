/**
 * Runs the statements of a test. A test must give the same rows each time, so no job runs during a series of writes: it
 * gets them all as one backlog, in which no row is late.
 */

import { UserError } from "../../core/errors.ts";
import { timedRelations } from "../../core/plan/reads.ts";
import type { Insert, Statement } from "../../core/sql/ast/statement.ts";
import { quoteName } from "../../core/types/sql-type.ts";
import { newSession, type Placed, placed } from "../apply/declarations.ts";
import { fullName } from "../catalog/objects/definitions.ts";
import { ContinuousController } from "../jobs/continuous/controller.ts";
import { Waits } from "../jobs/status/waits.ts";
import {
  type EngineParts,
  newContext,
  type SessionState,
  type StatementContext,
} from "../statements/context/context.ts";
import { qualify } from "../statements/context/names.ts";
import { tablesToFlush } from "../statements/control/session.ts";
import { execute } from "../statements/execute.ts";
import { informationSchema } from "../statements/inspect/information-schema.ts";
import { bringUpToDate, jobsUpstreamFirst } from "../statements/query/assertion.ts";
import { untilAborted } from "../system/locks.ts";
import { changesSession, isWrite, type Pipeline } from "./pipeline.ts";
import { sealed, withColumnsOf } from "./stand-ins.ts";

/** Runs a statement, and may deal with its error. */
export type Attempt = (one: Placed, run: () => Promise<void>) => Promise<void>;

export class TestSession {
  readonly #state: SessionState;
  #isDrained = false;

  constructor(
    private readonly parts: EngineParts,
    private readonly pipeline: Pipeline,
    private readonly options: Pick<StatementContext, "signal" | "warn">,
  ) {
    this.#state = newSession(parts);
  }

  async run(script: readonly Placed[], attempt: Attempt = (_, run) => run()): Promise<void> {
    const { catalog, supervisor } = this.parts;
    const runAll = async (some: readonly Placed[]): Promise<void> => {
      for (const one of some) await attempt(one, () => this.#runOne(one));
    };
    const goesOn = ({ statement }: Placed): boolean => isWrite(statement) || changesSession(statement);
    for (let start = 0, end = 1; start < script.length; start = end++) {
      if (!isWrite(script[start].statement)) {
        await runAll([script[start]]);
        continue;
      }
      while (end < script.length && goesOn(script[end])) end++;
      await this.#settle();
      await supervisor.pausing(catalog.jobs.activeIds(), () => runAll(script.slice(start, end)));
      await this.#settle();
    }
  }

  #settle(): Promise<void> {
    return this.parts.supervisor.awaitTables(tablesToFlush(this.#context()), this.options.signal);
  }

  async #runOne({ statement, place }: Placed): Promise<void> {
    const context = this.#context();
    try {
      context.signal.throwIfAborted();
      this.#checkAllowed(statement);
      if (statement.kind === "drain") return await this.#drain(context);
      const fitted = this.#forStandIns(context, statement);
      // All that it would have set is a connector's.
      if ("change" in fitted && fitted.change.kind === "setOptions" && fitted.change.options.length === 0) return;
      const { batches } = await execute(context, fitted);
      for await (const _ of batches);
    } catch (error) {
      throw placed(error instanceof UserError ? this.#explained(context, error) : error, place);
    }
  }

  #checkAllowed(statement: Statement): void {
    if (statement.kind === "query" && statement.isWatched)
      throw new UserError("WATCH never ends, so a test cannot run it.");
    if (
      this.#isDrained &&
      !["assert", "query", "flush", "drain"].includes(statement.kind) &&
      !changesSession(statement)
    ) {
      throw new UserError(
        "FLUSH WITH DRAIN has ended the input, so nothing can change after it. Begin another test file.",
      );
    }
  }

  #forStandIns(context: StatementContext, statement: Statement): Statement {
    const fitted = (insert: Insert): Insert => {
      const original = this.pipeline.objects.get(fullName(qualify(context, insert.table)));
      return original?.kind === "table" ? withColumnsOf(insert, original) : insert;
    };
    if (statement.kind === "statementSet") return sealed({ ...statement, inserts: statement.inserts.map(fitted) });
    return sealed(statement.kind === "insert" ? fitted(statement) : statement);
  }

  /** Each job reads all that those above it have left, and then ends as a bounded source would make it. */
  async #drain(context: StatementContext): Promise<void> {
    this.#isDrained = true;
    for (const { id } of jobsUpstreamFirst(context)) {
      if (!(context.supervisor.controllerOf(id) instanceof ContinuousController)) continue;
      await bringUpToDate(context);
      const controller = context.supervisor.controllerOf(id) as ContinuousController | undefined;
      // A job that fails is reported by the assertion that reads its table.
      await untilAborted(Promise.allSettled([controller?.finish("drain")]), context.signal);
    }
  }

  /** Adds what is different in a test, where that may be the cause. */
  #explained(context: StatementContext, error: UserError): UserError {
    const advice = this.#adviceOn(context, error);
    return advice ? new UserError(`${error.message}\n${advice}`, error.span, { cause: error }) : error;
  }

  #adviceOn(context: StatementContext, { condition, message }: UserError): string | undefined {
    if (condition === "assertion" && this.#awaitsWatermark(context)) {
      return "Some rows may still wait for a watermark. To move it, insert a later row, or run FLUSH WITH DRAIN.";
    }
    if (condition !== "unknownTable" && condition !== "unknownDatabase") return undefined;
    const [, name] = message.split("'");
    const reason = this.pipeline.leftOut.find((one) => one.includes(`'${name}'`) || one.includes(quoteName(name)));
    return reason && `${reason} Give that source its columns with a CREATE TABLE at the top of the test.`;
  }

  #awaitsWatermark({ catalog, resolver, supervisor }: StatementContext): boolean {
    const waits = new Waits(this.parts, supervisor);
    const writers = [...resolver.readTableIds].flatMap((id) => catalog.jobs.writing(id));
    const jobs = writers.flatMap((job) => [job, ...waits.jobsAbove(job).keys()]);
    return (
      !this.#isDrained &&
      jobs.some(({ mode, program }) => mode === "CONTINUOUS" && timedRelations(program.plan).size > 0)
    );
  }

  #context(): StatementContext {
    return newContext(this.parts, this.#state, { ...this.options, systemViews: () => informationSchema(this.parts) });
  }
}
