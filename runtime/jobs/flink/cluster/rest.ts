/** JSON over HTTP, as both the SQL Gateway and the JobManager speak it. */

import { unescape as unescapeUrl } from "node:querystring";
import { messageOf, UnreachableError } from "../../../../core/errors.ts";
import type { Clock } from "../../../system/clock.ts";
import { rootCauseOf } from "./root-cause.ts";

/** This lets a CREATE, which may first have waited for a connection, fail within 15 seconds. */
const TIMEOUT_MS = 12_000;

/** What all the calls of one job or statement share. */
export interface CallContext {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** Masks secrets, as Flink may quote the options that it was given. */
  scrub(text: string): string;
}

/** Flink itself has answered with an error. Unless its caller knows better, that is worth another try. */
export class RefusedError extends UnreachableError {
  /** Flink's stack trace, with the secrets masked. */
  readonly trace: string;
  readonly #answer: string;

  constructor(
    readonly status: number,
    answer: string,
    { scrub }: CallContext,
  ) {
    const trace = scrub(answer);
    super(`Flink: ${rootCauseOf(trace)}`);
    this.trace = trace;
    this.#answer = answer;
  }

  /** Searches the unmasked answer, as masking a short secret may have taken letters out of them. */
  says(text: string): boolean {
    return this.#answer.includes(text);
  }
}

export class RestClient {
  /** It has no login, and so may be shown. */
  readonly address: string;
  readonly #headers: Record<string, string> = { "content-type": "application/json" };

  constructor(
    private readonly role: string,
    url: string,
    readonly context: CallContext,
  ) {
    const { origin, pathname, username, password } = new URL(url);
    this.address = origin + pathname.replace(/\/+$/, "");
    const login = Buffer.from(unescapeUrl(`${username}:${password}`));
    if (username) this.#headers.authorization = `Basic ${login.toString("base64")}`;
  }

  async call<Answer>(method: string, path: string, body?: object, signal = this.context.signal): Promise<Answer> {
    const unreachable = (reason: string): Error =>
      new UnreachableError(`Cannot reach Flink's ${this.role} at ${this.address}: ${reason}`);
    const timeout = AbortSignal.timeout(TIMEOUT_MS);
    let response: Response;
    let text: string;
    try {
      const request = {
        method,
        headers: this.#headers,
        body: body && JSON.stringify(body),
        redirect: "manual",
      } as const;
      response = await fetch(this.address + path, { ...request, signal: AbortSignal.any([signal, timeout]) });
      text = await response.text();
    } catch (error) {
      signal.throwIfAborted();
      throw unreachable(timeout.aborted ? `no answer came in ${TIMEOUT_MS / 1000} seconds.` : messageOf(error));
    }
    const answer = objectIn(text);
    if (answer && response.ok) return answer as Answer;
    if (Array.isArray(answer?.errors))
      throw new RefusedError(response.status, String(answer.errors.at(-1)), this.context);
    throw unreachable(`something else answers there, with the status ${response.status}.`);
  }
}

function objectIn(text: string): { errors?: unknown } | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
