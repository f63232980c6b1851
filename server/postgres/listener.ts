/** The port on which clients of Postgres connect. */
import { randomBytes } from "node:crypto";
import { type AddressInfo, createServer, isIPv6, type Server } from "node:net";
import { createSecureContext, type SecureContext } from "node:tls";
import { type Engine, type Log, limit, noRoom, UserError } from "../../runtime/engine.ts";
import { isLoopback } from "../http/guards.ts";
import { type Certificate, listenOn } from "../http/ports.ts";
import { Backends } from "./catalog/backends.ts";
import { Connection } from "./connection.ts";
import { authenticate, negotiate, openSession, settingsIn } from "./sign-in.ts";
import { AUTHENTICATED, cancelKey } from "./wire/backend.ts";
import { Channel, ClosedError } from "./wire/channel.ts";
import { FatalError } from "./wire/errors.ts";

export interface ServingOptions {
  /** On loopback too. Any other address always does. */
  readonly requireToken?: boolean;
  readonly log: Log;
}

interface Client {
  readonly connection: Connection;
  readonly caller: Engine;
  readonly secret: number;
}

/** Holds a port, and turns clients away until it is told to serve an engine. */
export class PostgresListener implements AsyncDisposable {
  readonly #server: Server = createServer(
    { noDelay: true, keepAlive: true },
    (socket) => void this.#accept(new Channel(socket)),
  );
  readonly #channels = new Set<Channel>();
  /** By the number that each is told as its process's. */
  readonly #clients = new Map<number, Client>();
  readonly #backends = new Backends();
  #lastProcessId = 0;
  #serving: (ServingOptions & { readonly engine: Engine }) | undefined;

  private constructor(
    private readonly host: string,
    private readonly tls: SecureContext | undefined,
  ) {}

  /** Port 0 is any free port. */
  static async open(host: string, port: number, certificate?: Certificate): Promise<PostgresListener> {
    const listener = new PostgresListener(host, certificate && createSecureContext(certificate));
    await listenOn(listener.#server, host, port, "--pg-port");
    return listener;
  }

  get url(): string {
    const { port } = this.#server.address() as AddressInfo;
    return `postgresql://${isIPv6(this.host) ? `[${this.host}]` : this.host}:${port}/default_catalog`;
  }

  serve(engine: Engine, options: ServingOptions): void {
    this.#serving = { ...options, engine };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#server.close();
    this.#backends[Symbol.dispose]();
    for (const channel of this.#channels) channel.dismiss(new FatalError("shutdown", "The server is stopping."));
  }

  async #accept(channel: Channel): Promise<void> {
    this.#channels.add(channel);
    const overdue = new FatalError("protocolViolation", "The client took too long to sign in.");
    const timer = setTimeout(() => channel.dismiss(overdue), limit("header-time")).unref();
    this.#lastProcessId = (this.#lastProcessId % (2 ** 31 - 1)) + 1;
    const processId = this.#lastProcessId;
    try {
      const connection = await this.#admit(channel, processId);
      clearTimeout(timer);
      await connection?.serve();
      channel.close();
    } catch (error) {
      if (!(error instanceof UserError || error instanceof ClosedError)) {
        this.#serving?.log("error", `A Postgres connection failed: ${error instanceof Error ? error.stack : error}`);
      }
      channel.dismiss(error);
    } finally {
      clearTimeout(timer);
      this.#channels.delete(channel);
      this.#clients.delete(processId);
    }
  }

  /** Undefined for a connection that only cancels another's statement. */
  async #admit(channel: Channel, processId: number): Promise<Connection | undefined> {
    const opening = await negotiate(channel, this.tls);
    if (opening.kind === "cancel") {
      const client = this.#clients.get(opening.processId);
      if (client?.secret === opening.secret) client.connection.cancel();
      return undefined;
    }
    if (!this.#serving) throw new FatalError("starting", "The server is starting.");
    const { engine, requireToken, log } = this.#serving;
    const { parameters } = opening;
    const user = parameters.get("user");
    if (!user) throw new FatalError("invalidAuthorization", "The client has named no user.");
    const caller = await authenticate(channel, engine, user, requireToken || !isLoopback(this.host));
    channel.write(AUTHENTICATED);
    // Whoever has an old token must not keep its user out.
    for (const client of this.#clients.values())
      if (client.caller.user === caller.user) client.connection.endIfSignedOut();
    const others = this.#clients
      .values()
      .filter((client) => client.caller.user === caller.user && !client.connection.channel.closed.aborted);
    if (!others.drop(limit("sessions") - 1).next().done) {
      throw new FatalError("tooManyConnections", noRoom("sessions", "You have too many sessions").message);
    }
    const session = openSession(caller, parameters);
    const connection = new Connection(channel, { caller, session, user, processId }, this.#backends, log);
    for (const [name, value] of settingsIn(parameters)) connection.settings.set(name, value);
    connection.settings.keepAsDefaults();
    const secret = randomBytes(4).readInt32BE();
    this.#clients.set(processId, { connection, caller, secret });
    channel.write(cancelKey(processId, secret));
    return connection;
  }
}
