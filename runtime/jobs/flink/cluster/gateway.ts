/** A client of Flink's SQL Gateway, which plans statements and hands their jobs to its cluster. */
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { URL_KEY } from "../../../options/engine.ts";
import { pause } from "../../../system/clock.ts";
import { type CallContext, RefusedError, RestClient } from "./rest.ts";
import { flinkError } from "./root-cause.ts";

const SESSIONS = "/v2/sessions";
const POLL_MS = 100;
const STATEMENT_TIMEOUT_MS = 5 * 60_000;
/** Names by which a cluster knows itself, and which mean another machine to mtbin. */
const OWN_HOSTS = ["localhost", "127.0.0.1", "0.0.0.0", "::", "::1"];

export interface Session extends AsyncDisposable {
  readonly handle: string;
  /** The cluster's configuration, with the session's laid over it. */
  readonly config: Options;
  /** Where the gateway sends its jobs. */
  readonly jobManagerUrl: string;
  run(statement: string): Promise<void>;
}

export class Gateway {
  readonly #rest: RestClient;

  constructor(url: string, context: CallContext) {
    this.#rest = new RestClient("SQL Gateway", url, context);
  }

  async open(properties: Options): Promise<Session> {
    const handle = await this.#handleFor(properties);
    // A session that stays open does no harm, and expires.
    const close = (): Promise<void> => this.close(handle, AbortSignal.timeout(2000)).catch(() => {});
    await using undo = new AsyncDisposableStack();
    undo.defer(close);
    const { properties: config } = await this.#rest.call<{ properties: Options }>("GET", `${SESSIONS}/${handle}`);
    const jobManagerUrl = this.#jobManagerUrl(config);
    undo.move();
    return { handle, config, jobManagerUrl, run: (sql) => this.#run(handle, sql), [Symbol.asyncDispose]: close };
  }

  /** Interrupts whatever the session is doing, if it is still open. */
  async close(handle: string, signal?: AbortSignal): Promise<void> {
    try {
      await this.#rest.call("DELETE", `${SESSIONS}/${handle}`, undefined, signal);
    } catch (error) {
      if (!(error instanceof RefusedError && error.says("does not exist"))) throw error;
    }
  }

  async #handleFor(properties: Options): Promise<string> {
    const mistake = new UnreachableError(
      `${this.#rest.address} is not a Flink SQL Gateway. The option '${URL_KEY}' names the gateway, not the JobManager.`,
    );
    try {
      const { sessionHandle } = await this.#rest.call<{ sessionHandle?: string }>("POST", SESSIONS, { properties });
      if (sessionHandle) return encodeURIComponent(sessionHandle);
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      if (error.status >= 500) throw flinkError(error.trace);
    }
    throw mistake;
  }

  #jobManagerUrl(config: Options): string {
    const target = config["execution.target"] ?? "remote";
    if (target !== "remote")
      throw new UserError(`mtbin needs a gateway whose 'execution.target' is 'remote', not '${target}'.`);
    const named = config["rest.address"] ?? config["jobmanager.rpc.address"] ?? "localhost";
    const host = OWN_HOSTS.includes(named)
      ? new URL(this.#rest.address).hostname
      : named.includes(":")
        ? `[${named}]`
        : named;
    return `${config["security.ssl.rest.enabled"] === "true" ? "https" : "http"}://${host}:${config["rest.port"] ?? 8081}`;
  }

  async #run(handle: string, statement: string): Promise<void> {
    const rest = this.#rest;
    const session = `${SESSIONS}/${handle}`;
    const deadlineMs = rest.context.clock.nowMs() + STATEMENT_TIMEOUT_MS;
    const { operationHandle } = await rest.call<{ operationHandle: string }>("POST", `${session}/statements`, {
      statement,
    });
    const result = `${session}/operations/${encodeURIComponent(operationHandle)}/result/0`;
    try {
      while ((await rest.call<{ resultType: string }>("GET", result)).resultType === "NOT_READY") {
        if (rest.context.clock.nowMs() > deadlineMs)
          throw new UnreachableError("Flink's SQL Gateway takes too long over a statement.");
        await pause(rest.context, POLL_MS);
      }
    } catch (error) {
      // A gateway that has been restarted knows no session, which is no fault of the statement.
      const isOfStatement = error instanceof RefusedError && error.says("SqlExecutionException");
      throw isOfStatement ? flinkError(error.trace) : error;
    }
  }
}
