/** What each request of Flink's protocol does with sessions and operations. */
import type { Context } from "hono";
import type { z } from "zod";
import { type Log, type RowFormat, UserError } from "../../runtime/engine.ts";
import { logFault } from "../http/errors.ts";
import { sendWarnings } from "../http/respond.ts";
import { Sessions } from "../http/sessions.ts";
import { bytesOf, withCommas } from "../results/json.ts";
import { refreshAnswer } from "./answers.ts";
import { Failure } from "./errors.ts";
import type { Operation, Page, Work } from "./operation.ts";
import type * as Bodies from "./schemas.ts";
import { GatewaySession } from "./session.ts";

type Body<Name extends keyof typeof Bodies> = z.output<(typeof Bodies)[Name]>;

export class Gateway {
  readonly #sessions = new Sessions<GatewaySession>((session) => session.close());

  constructor(private readonly log: Log) {}

  open(context: Context, { properties }: Body<"OpenSession">): Body<"SessionHandle"> {
    const { engine } = context.var;
    const sessionHandle = this.#sessions.open(engine, new GatewaySession(engine.session(properties)));
    this.session(context, sessionHandle);
    return { sessionHandle };
  }

  /** Every use puts its timeout off. */
  session(context: Context, handle = context.req.param("session") ?? ""): GatewaySession {
    const { user } = context.var.engine;
    const session = this.#sessions.find(user, handle);
    if (!session)
      throw new Failure(`Session '${handle}' does not exist. It may have been idle too long, or the server restarted.`);
    session.whenIdle(() => this.#sessions.close(user, handle));
    return session;
  }

  close(context: Context): Body<"Status"> {
    this.session(context);
    this.#sessions.close(context.var.engine.user, context.req.param("session") ?? "");
    return { status: "CLOSED" };
  }

  async configure(context: Context, { statement, executionTimeout }: Body<"Configuration">): Promise<object> {
    const session = this.session(context);
    const timeouts = executionTimeout && executionTimeout > 0 ? [AbortSignal.timeout(executionTimeout)] : [];
    const signal = AbortSignal.any([context.req.raw.signal, ...timeouts]);
    this.warn(context, await this.attempt(context, () => session.inTurn(() => session.configure(statement, signal))));
    return {};
  }

  /** The SQL client matches a candidate against the whole dotted name that is being typed. */
  complete(context: Context, { statement, position }: Body<"Completion">): Body<"Candidates"> {
    const { from, candidates } = this.session(context).session.complete(
      statement,
      Math.min(position, statement.length),
    );
    let start = from;
    while (start > 0 && /[\p{L}\p{N}_$.`]/u.test(statement[start - 1])) start--;
    return { candidates: candidates.map(({ text }) => statement.slice(start, from) + text) };
  }

  execute(
    context: Context,
    { statement, executionConfig, executionTimeout }: Body<"Statement">,
  ): Body<"OperationHandle"> {
    const session = this.session(context);
    return this.#start(context, (signal) => session.execute(statement, executionConfig, signal), executionTimeout ?? 0);
  }

  refresh(context: Context, body: Body<"Refresh">): Body<"OperationHandle"> {
    const { session } = this.session(context);
    const { engine } = context.var;
    const name = context.req.param("table") ?? "";
    const request =
      (body.isPeriodic ?? body.periodic)
        ? { isPeriodic: true, scheduleTime: body.scheduleTime ?? undefined }
        : { partition: body.staticPartitions };
    const warnings = withoutEffect({ ...body.dynamicOptions, ...body.executionConfig });
    return this.#start(
      context,
      async () => refreshAnswer(await engine.refresh(session.qualify(name), request), warnings),
      0,
    );
  }

  operation(context: Context): Operation {
    return this.session(context).operation(context.req.param("operation") ?? "");
  }

  async fetch(context: Context, version: number): Promise<Response> {
    const { path } = context.req;
    const token = context.req.param("token") ?? "";
    if (!/^\d+$/.test(token)) throw new UserError(`A token is a whole number, not '${token}'.`);
    const format = version === 1 ? "JSON" : (context.req.query("rowFormat")?.toUpperCase() ?? "JSON");
    if (format !== "JSON" && format !== "PLAIN_TEXT")
      throw new UserError(`rowFormat is JSON or PLAIN_TEXT, not '${format}'.`);
    const page = await this.operation(context).fetch(Number(token), format);
    const next = Number(token) + (page.resultType === "NOT_READY" ? 0 : 1);
    const nextUri = `${path.slice(0, path.lastIndexOf("/"))}/${next}${version === 1 ? "" : `?rowFormat=${format}`}`;
    if (page.resultType === "PAYLOAD" && next === 1) this.warn(context, page.answer.warnings);
    return context.body(await pageJson(page, format, nextUri), 200, {
      "Content-Type": "application/json; charset=UTF-8",
    });
  }

  /** Flink's clients show no header, so the log has them too. */
  warn(context: Context, warnings: readonly string[]): void {
    sendWarnings(context, warnings);
    for (const warning of warnings) this.log("warning", warning);
  }

  /** For work whose failure is answered at once, in the form of a failed statement. */
  async attempt<T>(context: Context, work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      logFault(this.log, context.req.raw, error);
      throw new Failure(error);
    }
  }

  #start(context: Context, work: Work, timeoutMs: number): Body<"OperationHandle"> {
    const request = context.req.raw;
    const onError = (error: unknown): void => logFault(this.log, request, error);
    return { operationHandle: this.session(context).start(work, timeoutMs, onError) };
  }
}

export function withoutEffect(options: Readonly<Record<string, string>>): string[] {
  return Object.keys(options).map((key) => `'${key}' has no effect here: a table is refreshed as it was defined.`);
}

/** What does not apply is left out, as `null` breaks the clients. */
async function pageJson(page: Page, rowFormat: RowFormat, nextResultUri: string): Promise<Buffer<ArrayBuffer>> {
  const { resultType } = page;
  if (resultType === "NOT_READY") return Buffer.from(JSON.stringify({ resultType, nextResultUri }));
  const { isQueryResult, jobID, resultKind, columns } = page.answer;
  const envelope = { resultType, isQueryResult, jobID, resultKind, ...(resultType === "PAYLOAD" && { nextResultUri }) };
  const data = await Promise.all(page.rows.map((rows) => rows.json(rowFormat)));
  const results = `{"columns":${JSON.stringify(columns)},"rowFormat":"${rowFormat}","data":[`;
  return bytesOf([`${JSON.stringify(envelope).slice(0, -1)},"results":${results}`, ...withCommas(data), "]}}"]);
}
