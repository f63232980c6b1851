/** One client that has signed in: its simple and extended queries. */
import { type Log, parseDuration, type Session, turnTaker, UserError } from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import type { Backends } from "./catalog/backends.ts";
import { Catalog, type Client } from "./catalog/catalog.ts";
import { PlacedError, placed, Router } from "./router.ts";
import { takeRepeats } from "./statements/batches.ts";
import { type Excerpt, parseCommand } from "./statements/commands.ts";
import type { Context } from "./statements/context.ts";
import { endsFailure, prepareCommand } from "./statements/handlers.ts";
import { Named, Portal } from "./statements/portals.ts";
import { statementsIn } from "./statements/script.ts";
import { sendRows } from "./statements/send-rows.ts";
import { Settings } from "./statements/settings.ts";
import type { Outcome, Statement } from "./statements/statement.ts";
import { Transaction } from "./statements/transaction.ts";
import * as backend from "./wire/backend.ts";
import { type Channel, ClosedError } from "./wire/channel.ts";
import { FatalError, INTERNAL_ERROR, PostgresError, type Report, reportOf } from "./wire/errors.ts";
import { malformed } from "./wire/fields.ts";
import type { Frame } from "./wire/frames.ts";
import { type Bind, formatsOf, type Request, readRequest } from "./wire/frontend.ts";

const EMPTY_STATEMENT: Statement = {
  parameterOids: [],
  columns: undefined,
  endsFailure: true,
  run: async () => ({ tag: null }),
};
/** After an error in one of these, the client is told that the server is ready. After any other, it must send Sync. */
const SELF_CONTAINED_TAGS = ["Q", "S", "F"];

export class Connection implements Context {
  readonly session: Session;
  readonly settings: Settings;
  readonly transaction: Transaction;
  readonly statements = new Named<Statement>("prepared statement");
  readonly portals = new Named<Portal>("cursor", (portal) => portal.close());
  readonly #router: Router;
  /** Stops the work in hand. */
  #stop: ((reason: unknown) => void) | undefined;
  /** The client's text that is being run or prepared. */
  #text = "";

  constructor(
    readonly channel: Channel,
    private readonly client: Client,
    backends: Backends,
    private readonly log: Log,
  ) {
    this.session = client.session;
    this.settings = new Settings(client.session, client.user, (warning) => this.warn(warning));
    this.transaction = new Transaction(this.settings, () => this.portals.removeAll((portal) => !portal.isHeld));
    this.#router = new Router(this, new Catalog(backends, client, this.transaction));
    channel.closed.addEventListener("abort", () => this.#stop?.(channel.closed.reason));
  }

  warn(message: string): void {
    this.#notify({ severity: "WARNING", sqlState: "01000", message }, ["error"]);
  }

  inform(message: string): void {
    this.#notify({ severity: "NOTICE", sqlState: "00000", message }, ["error", "warning"]);
  }

  prepareSql(source: Excerpt, oids: readonly number[], signal: AbortSignal): Promise<Statement> {
    return placed(source, () => this.#router.prepare(source.text, oids, signal));
  }

  runSql(source: Excerpt, signal: AbortSignal): Promise<Outcome> {
    return placed(source, () => this.#router.run(source.text, signal));
  }

  cancel(): void {
    this.#stop?.(new PostgresError("canceled", "The statement was cancelled by its client."));
  }

  /** A session ends with its token, and all that it holds with it. */
  endIfSignedOut(): void {
    try {
      void this.client.caller.role;
    } catch (error) {
      this.channel.dismiss(error);
    }
  }

  /** Ends when the client does. It throws what the connection cannot survive. */
  async serve(): Promise<void> {
    const { channel } = this;
    const takeTurn = turnTaker();
    let skipsToSync = false;
    try {
      this.#ready();
      for (;;) {
        const frame = channel.poll() ?? (await this.#nextFrame());
        if (frame.tag === "X") return;
        if (skipsToSync && frame.tag !== "S") continue;
        try {
          const work = this.#handle(readRequest(frame));
          if (work) await work;
          skipsToSync = false;
        } catch (error) {
          this.#report(error);
          skipsToSync = !SELF_CONTAINED_TAGS.includes(frame.tag);
        }
        if (SELF_CONTAINED_TAGS.includes(frame.tag)) this.#ready();
        const pause = channel.keepUp() ?? takeTurn();
        if (pause) await pause;
      }
    } finally {
      this.portals.removeAll();
    }
  }

  #nextFrame(): Promise<Frame> {
    this.channel.flush();
    this.#text = "";
    return this.channel.read();
  }

  #handle(request: Request): Promise<void> | undefined {
    const { channel, statements, portals } = this;
    switch (request.kind) {
      case "query":
        return this.#query(request.text);
      case "parse":
        return this.#parse(request);
      case "execute":
        return this.#executeBatch(portals.get(request.portal), request.mostRows);
      case "bind":
        this.#bind(request);
        break;
      case "describe":
        this.#describe(request.target, request.name);
        break;
      case "close":
        (request.target === "portal" ? portals : statements).remove(request.name);
        channel.write(backend.CLOSE_COMPLETE);
        break;
      case "flush":
        channel.flush();
        break;
      case "functionCall":
        throw new PostgresError("unsupported", "Calling a function by its OID is not supported.");
      case "password":
        throw new FatalError("protocolViolation", "A password came after the client had signed in.");
      // What is left of a COPY that has failed is passed over.
    }
    return undefined;
  }

  async #query(script: string): Promise<void> {
    this.#text = script;
    this.statements.remove("");
    const sources = await statementsIn(script);
    if (sources.length === 0) this.channel.write(backend.EMPTY_QUERY);
    const takeTurn = turnTaker();
    for (const source of sources) {
      const run = async (_: unknown, signal: AbortSignal): Promise<Outcome> =>
        (await this.#command(source, [], signal))?.run([], signal) ?? this.runSql(source, signal);
      const portal = new Portal({ ...EMPTY_STATEMENT, run }, [], []);
      try {
        await this.#execute(portal, Infinity, true);
      } finally {
        portal.close();
      }
      await (this.channel.keepUp() ?? takeTurn());
    }
  }

  async #parse({ name, text, oids }: Request & { kind: "parse" }): Promise<void> {
    this.#text = text;
    if (name === "") this.statements.remove(name);
    const [source, ...others] = await statementsIn(text);
    if (others.length > 0) throw new PostgresError("syntax", "Only one statement can be prepared at a time.");
    const life = new AbortController();
    using _watch = this.#stoppable((reason) => life.abort(reason));
    const statement = source
      ? ((await this.#command(source, oids, life.signal)) ?? (await this.prepareSql(source, oids, life.signal)))
      : EMPTY_STATEMENT;
    this.statements.add(name, statement);
    this.channel.write(backend.PARSE_COMPLETE);
  }

  /** Undefined if the statement is SQL. */
  #command(source: Excerpt, oids: readonly number[], signal: AbortSignal): Promise<Statement | undefined> {
    return placed(source, async () => {
      const command = parseCommand(source);
      if (!endsFailure(command)) this.transaction.checkNotFailed();
      return command && prepareCommand(this, command, oids, signal);
    });
  }

  #bind({ portal, statement: name, args, resultFormats }: Bind): void {
    const statement = this.statements.get(name);
    const { length } = statement.parameterOids;
    if (args.length !== length) throw malformed(`gives ${args.length} values to a statement that takes ${length}`);
    const areBinary = statement.columns ? formatsOf(resultFormats, statement.columns.length) : [];
    this.portals.add(portal, new Portal(statement, args, areBinary));
    this.channel.write(backend.BIND_COMPLETE);
  }

  #describe(target: "statement" | "portal", name: string): void {
    const portal = target === "portal" ? this.portals.get(name) : undefined;
    const { columns, parameterOids } = portal?.statement ?? this.statements.get(name);
    if (!portal) this.channel.write(backend.parameterDescription(parameterOids));
    this.channel.write(columns ? backend.rowDescription(columns, portal?.areBinary) : backend.NO_DATA);
  }

  /** Executes the portal, together with those that follow it if they can be. */
  async #executeBatch(portal: Portal, mostRows: number): Promise<void> {
    const { statement, args } = portal;
    const { runAll } = statement;
    const repeats = runAll && !portal.isStarted ? takeRepeats(this.channel, this.statements, statement) : [];
    if (!runAll || repeats.length === 0) return this.#execute(portal, mostRows);
    const run: Statement["run"] = (_, signal) => runAll([args, ...repeats.map((repeat) => repeat.args)], signal);
    const batch = new Portal({ ...EMPTY_STATEMENT, endsFailure: false, run }, [], []);
    portal.close();
    await this.#execute(batch, mostRows);
    const complete = backend.commandComplete(String((await batch.outcome()).tag));
    for (const { isDescribed } of repeats) {
      for (const answer of [backend.BIND_COMPLETE, ...(isDescribed ? [backend.NO_DATA] : []), complete])
        this.channel.write(answer);
    }
  }

  /** The rows of a simple query come after their description. */
  async #execute(portal: Portal, mostRows: number, isSimple = false): Promise<void> {
    const { channel } = this;
    if (!portal.statement.endsFailure) this.transaction.checkNotFailed();
    using _watch = this.#stoppable((reason) => portal.close(reason));
    try {
      const { tag, rows } = await portal.outcome();
      if (!rows) {
        portal.finish();
        return channel.write(tag === null ? backend.EMPTY_QUERY : backend.commandComplete(tag));
      }
      const areBinary = isSimple ? (rows.areBinary ?? []) : portal.areBinary;
      if (isSimple) channel.write(backend.rowDescription(rows.columns, areBinary));
      const count = await sendRows(channel, rows, { kind: "rows", areBinary }, mostRows, portal.signal);
      if (!rows.areOver) return channel.write(backend.PORTAL_SUSPENDED);
      portal.finish();
      channel.write(backend.commandComplete(tag === "SELECT" || tag === "FETCH" ? `${tag} ${count}` : String(tag)));
    } catch (error) {
      const cause = portal.explain(error);
      portal.close(cause);
      throw cause;
    }
  }

  /** Until it is disposed, `stop` hears of a cancel, a timeout or the client's leaving. */
  #stoppable(stop: (reason: unknown) => void): Disposable {
    this.channel.closed.throwIfAborted();
    const timeout = this.settings.get("statement_timeout");
    const timeoutMs = timeout === "0" ? 0 : Math.min(parseDuration(timeout) as number, LIMITS.longestTimerMs);
    const expire = (): void => stop(new PostgresError("canceled", "The statement ran past statement_timeout."));
    const timer = timeoutMs > 0 ? setTimeout(expire, timeoutMs) : undefined;
    this.#stop = stop;
    return {
      [Symbol.dispose]: () => {
        clearTimeout(timer);
        this.#stop = undefined;
      },
    };
  }

  #ready(): void {
    const { channel, transaction } = this;
    transaction.sync();
    for (const [name, value] of this.settings.changes()) channel.write(backend.parameterStatus(name, value));
    channel.write(backend.READY[transaction.status]);
    channel.flush();
  }

  #report(error: unknown): void {
    if (error instanceof FatalError || error instanceof ClosedError) throw error;
    const report = reportOf(error);
    if (report.sqlState === INTERNAL_ERROR && !(error instanceof UserError)) {
      this.log("error", `A statement of a Postgres client failed: ${error instanceof Error ? error.stack : error}`);
    }
    const position = error instanceof PlacedError ? error.positionIn(this.#text) : undefined;
    this.channel.write(backend.reportMessage({ ...report, position, detail: this.transaction.fail(report.message) }));
  }

  #notify(report: Report, silencingLevels: readonly string[]): void {
    if (!silencingLevels.includes(this.settings.get("client_min_messages")))
      this.channel.write(backend.reportMessage(report));
  }
}
