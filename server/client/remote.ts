import {
  type AppliedChange,
  type ApplyOptions,
  type Completion,
  messageOf,
  type SqlFile,
  UserError,
} from "../../runtime/engine.ts";
import { isLoopback } from "../http/guards.ts";
import { type ErrorBody, errorFrom } from "../results/error-body.ts";
import type { StatementResult } from "../results/statement-result.ts";
import { readTranscript } from "../results/transcript.ts";
import { TRANSCRIPT_TYPE } from "../results/transcript-lines.ts";
import type { Client, ClientSession, ReadOptions } from "./client.ts";

const CLOSING_MS = 1000;

export interface Credentials {
  readonly token?: string;
  /** In PEM, the certificates to trust in place of the system's. */
  readonly ca?: string;
}

/** A server, through its HTTP API. */
export class RemoteClient implements Client {
  readonly #base: URL;
  /** The id that the server has for each session that has been used. */
  readonly #ids = new Map<ClientSession, string>();

  constructor(
    private readonly url: string,
    private readonly credentials: Credentials = {},
  ) {
    const base = URL.parse(url.endsWith("/") ? url : `${url}/`);
    if (base?.protocol !== "http:" && base?.protocol !== "https:") {
      throw new UserError(`--url must start with http:// or https://, as in http://localhost:8083, not '${url}'.`);
    }
    this.#base = base;
  }

  session(): ClientSession {
    const session: ClientSession = {
      execute: (script, options) => this.#execute(session, script, options),
      complete: (sql, position, signal) => {
        const id = this.#ids.get(session);
        const ask = (path: string): Promise<Completion> => this.#post(path, { sql, position }, signal);
        // A restart loses the session, and the next statement says so.
        return id ? ask(`sessions/${id}/complete`).catch(() => ask("complete")) : ask("complete");
      },
    };
    return session;
  }

  async apply(files: readonly SqlFile[], { signal, ...options }: ApplyOptions = {}): Promise<AppliedChange[]> {
    return (await this.#post<{ changes: AppliedChange[] }>("apply", { files, ...options }, signal)).changes;
  }

  async close(): Promise<void> {
    const init = { method: "DELETE", signal: AbortSignal.timeout(CLOSING_MS) };
    await Promise.allSettled(this.#ids.values().map((id) => this.#send(`sessions/${id}`, init)));
  }

  async *#execute(
    session: ClientSession,
    script: string,
    { signal, form = "json rows", sortKeys = false, variables }: ReadOptions,
  ): AsyncGenerator<StatementResult> {
    const id = this.#ids.get(session) ?? (await this.#post<{ id: string }>("sessions", {}, signal)).id;
    this.#ids.set(session, id);
    const [type, body] = variables ? ["json", JSON.stringify({ sql: script, variables })] : ["sql", script];
    const headers = {
      Accept: `${TRANSCRIPT_TYPE}; form="${form}"; sortkeys=${sortKeys}`,
      "Content-Type": `application/${type}`,
    };
    const response = await this.#send(`sessions/${id}/sql`, { method: "POST", headers, body, signal });
    if (response.status === 404) {
      this.#ids.delete(session);
      throw new UserError(
        "The server has lost this session, as it does at a restart, and ran nothing. " +
          "The next statement starts a new one, without the earlier USE, SET and temporary objects.",
      );
    }
    if (!response.ok) throw await this.#refusal(response);
    yield* readTranscript(this.#chunksOf(response));
  }

  async #post<Answer>(path: string, body: object, signal?: AbortSignal): Promise<Answer> {
    const headers = { "Content-Type": "application/json" };
    const response = await this.#send(path, { method: "POST", headers, body: JSON.stringify(body), signal });
    if (!response.ok || !isJson(response)) throw await this.#refusal(response);
    return (await response.json()) as Answer;
  }

  async #send(path: string, init: RequestInit & { headers?: Record<string, string> }): Promise<Response> {
    const direct = isLoopback(this.#base.hostname) ? ({ proxy: false } as const) : {};
    const { token, ca } = this.credentials;
    const headers = { ...init.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    try {
      return await fetch(new URL(path, this.#base), { ...init, ...direct, headers, tls: { ca }, timeout: false });
    } catch (error) {
      if (/CERT|SIGNATURE/.test(reasonOf(error))) {
        throw new UserError(
          `The certificate of ${this.url} is not trusted (${reasonOf(error)}). Name its issuer's with --tls-ca.`,
        );
      }
      throw new UserError(
        `There was no answer from ${this.url} (${reasonOf(error)}). Is \`mtbin serve\` running there?`,
      );
    }
  }

  async *#chunksOf(response: Response): AsyncGenerator<Uint8Array> {
    try {
      // Leaving early closes the connection, which stops the script.
      yield* response.body ?? [];
    } catch (error) {
      throw new UserError(`The connection to ${this.url} broke before the script had ended (${reasonOf(error)}).`);
    }
  }

  async #refusal(response: Response): Promise<UserError> {
    const { error } = (isJson(response) ? await response.json() : {}) as { error?: ErrorBody };
    if (typeof error?.message === "string") return errorFrom(error);
    return new UserError(`${this.url} does not answer as an mtbin server does (HTTP ${response.status}).`);
  }
}

function isJson(response: Response): boolean {
  return response.headers.get("Content-Type")?.startsWith("application/json") ?? false;
}

function reasonOf(error: unknown): string {
  return String((error as { code?: string }).code ?? messageOf(error));
}
