/**
 * One connection to one broker. kafkajs gives the framing, SASL and the coding of requests. Its consumer and producer
 * are not used: they make objects for every record, and cannot leave offsets and transactions to their caller.
 */
import type { ConnectionOptions } from "node:tls";
import type Connection from "kafkajs/src/network/connection.js";
import type { Exchange } from "kafkajs/src/network/connection.js";
import { messageOf, UserError } from "../../../../core/errors.ts";
import type { Machine } from "../../../system/machine.ts";
import { type BrokerAddress, type Responses, VERSIONS } from "./protocol.ts";
import { saslOf } from "./sasl.ts";
import type { Login } from "./security.ts";

const CONNECT_TIMEOUT_MS = 10_000;
const RENEWAL_MS = 10_000;
const FETCH_API_KEY = 1;

export interface LinkOptions {
  readonly clientId: string;
  readonly requestTimeoutMs: number;
  readonly tls: ConnectionOptions | undefined;
  readonly login: Login | undefined;
  readonly machine: Machine;
}

/** For the requests that carry records, whose bytes we make and read ourselves. */
export interface Coding<Response> {
  readonly body?: Buffer;
  readonly decode?: (payload: Buffer) => Response;
}

/** A request, or a version of one, that kafkajs does not have. */
export interface ApiVersion {
  readonly apiKey: number;
  readonly apiVersion: number;
}

/** The broker did not answer. */
export class LinkError extends Error {}

const ignore = (): void => {};
const SILENT = { namespace: () => SILENT, debug: ignore, info: ignore, warn: ignore, error: ignore };

export function addressText({ host, port }: BrokerAddress): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

export class Link {
  /** Rejects if the link could not be made. */
  readonly ready: Promise<void>;
  #connection: Connection | undefined;
  #apiVersions: Responses["ApiVersions"]["apiVersions"] = [];
  #failure: Error | undefined;
  readonly #waiting = new Set<(error: Error) => void>();

  constructor(
    private readonly address: BrokerAddress,
    private readonly options: LinkOptions,
  ) {
    this.ready = this.#within(CONNECT_TIMEOUT_MS, this.#connect());
  }

  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  /** Error codes in the response are the caller's to check. */
  async send<Api extends keyof Responses, Response = Responses[Api]>(
    api: Api,
    request: object,
    coding: Coding<Response> = {},
  ): Promise<Response> {
    await this.ready;
    return this.#within(this.options.requestTimeoutMs, this.#exchange(api, request, coding));
  }

  /** Undefined if the broker does not have that version either. */
  async sendIfKnown<Response>(api: ApiVersion, coding: Required<Coding<Response>>): Promise<Response | undefined> {
    await this.ready;
    return this.#knows(api) ? this.#within(this.options.requestTimeoutMs, this.#transmit(api, coding)) : undefined;
  }

  close(cause = "the connection was closed"): void {
    this.#fail(this.#unreachable(cause));
  }

  async #connect(): Promise<void> {
    const { default: Connection } = await import("kafkajs/src/network/connection.js");
    const { default: socketFactory } = await import("kafkajs/src/network/socketFactory.js");
    const { clientId, tls, login, machine } = this.options;
    const sasl = login && (await saslOf(login, machine));
    if (this.#failure) return;
    const connection = new Connection({
      ...this.address,
      clientId,
      ssl: tls,
      sasl,
      logger: SILENT,
      socketFactory: socketFactory(),
      connectionTimeout: 2 * CONNECT_TIMEOUT_MS,
      enforceRequestTimeout: false,
    });
    this.#connection = connection;
    stopIdleTimer(connection);
    renewInTime(connection);
    const connecting = connection.connect();
    connection.socket?.setNoDelay(true);
    connection.socket?.on("error", (error) => this.close(causeOf(error)));
    connection.socket?.on("close", () => this.close(CLOSED_BY_BROKER));
    await connecting;
    const { apiVersions } = await this.#exchange("ApiVersions", {}, {} as Coding<Responses["ApiVersions"]>);
    this.#apiVersions = apiVersions;
    if (!this.#knows({ apiKey: FETCH_API_KEY, apiVersion: VERSIONS.Fetch })) {
      throw new UserError(
        `The broker at ${addressText(this.address)} is older than Kafka 2.3, which is not supported.`,
      );
    }
    connection.setVersions(Object.fromEntries(apiVersions.map((range) => [range.apiKey, range])));
    connection.setSupportAuthenticationProtocol(true);
    await connection.authenticate().catch((error) => {
      throw this.#refusedLogin(error);
    });
  }

  #knows({ apiKey, apiVersion }: ApiVersion): boolean {
    return this.#apiVersions.some((range) => range.apiKey === apiKey && range.maxVersion >= apiVersion);
  }

  async #exchange<Response>(api: keyof Responses, values: object, coding: Coding<Response>): Promise<Response> {
    const { requests } = (await import("kafkajs/src/protocol/requests/index.js")).default;
    const { request, response } = requests[api].protocol({ version: VERSIONS[api] })(values);
    return this.#transmit(request, { decode: response.decode as (payload: Buffer) => Response, ...coding });
  }

  async #transmit<Response>(request: ApiVersion, { body, decode }: Coding<Response>): Promise<Response> {
    if (this.#failure || !this.#connection) throw this.#failure;
    const exchange = {
      // What kafkajs takes for one of its own encoders.
      request: body ? { ...request, encode: async () => ({ buf: body, buffer: body }) } : request,
      response: { decode, parse: (decoded: unknown) => decoded },
    };
    return (await this.#connection.send(exchange as Exchange)) as Response;
  }

  /** kafkajs can leave a request waiting for ever, so whatever breaks the link also rejects all that wait on it. */
  #within<T>(timeoutMs: number, work: Promise<T>): Promise<T> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    const timer = setTimeout(() => this.close(`it did not answer within ${timeoutMs / 1000} s`), timeoutMs);
    this.#waiting.add(reject);
    work.then(resolve, (error) => {
      this.#fail(error instanceof UserError ? error : this.#unreachable(causeOf(error)));
      reject(this.#failure);
    });
    return promise.finally(() => {
      clearTimeout(timer);
      this.#waiting.delete(reject);
    });
  }

  #fail(error: Error): void {
    if (this.#failure) return;
    this.#failure = error;
    for (const reject of this.#waiting) reject(error);
    // Only an error makes kafkajs stop its timers.
    this.#connection?.socket?.destroy(error);
    this.#connection?.requestQueue.destroy();
  }

  #unreachable(cause: string): LinkError {
    return new LinkError(`Cannot reach the Kafka broker at ${addressText(this.address)}: ${cause}.`);
  }

  /** kafkajs gives a connection that breaks during the login the same class as a wrong password. */
  #refusedLogin(error: unknown): unknown {
    const { login } = this.options;
    const message = messageOf(error);
    if (!login || /Closed connection|Connection error|Not connected/.test(message)) return error;
    const isUnknown = /mechanism/i.test(message) && !/credentials|extension|token/i.test(message);
    const cause = isUnknown
      ? "it does not take that 'properties.sasl.mechanism'"
      : /state/.test(message)
        ? "that port does not take SASL"
        : login.mechanism === "OAUTHBEARER"
          ? "it refused the token or its extensions"
          : "the user name or the password is wrong";
    return new UserError(
      `Authentication with ${login.mechanism} failed at the Kafka broker at ${addressText(this.address)}: ${cause}.`,
    );
  }
}

const CLOSED_BY_BROKER = "it closed the connection, as it also does if 'properties.security.protocol' is wrong";

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: CLOSED_BY_BROKER,
  ENOTFOUND: "its name is not known",
};

function causeOf(error: unknown): string {
  const { code = "", name } = error as NodeJS.ErrnoException;
  return name === "KafkaJSConnectionClosedError" ? CLOSED_BY_BROKER : (CAUSES[code] ?? messageOf(error));
}

/** kafkajs sets this timer again and again although nothing is pending, which keeps a core busy. */
function stopIdleTimer({ requestQueue }: Connection): void {
  const schedule = requestQueue.scheduleCheckPendingRequests.bind(requestQueue);
  requestQueue.scheduleCheckPendingRequests = () => {
    if (requestQueue.pending.length > 0) schedule();
  };
}

/** kafkajs logs in again a fixed time before a session ends. In a short session that is before every request, which brokers refuse. */
function renewInTime(connection: Connection): void {
  const get = (): number => Math.min(RENEWAL_MS, Math.floor(Number(connection.sessionLifetime) / 4));
  Object.defineProperty(connection, "reauthenticationThreshold", { get });
}
