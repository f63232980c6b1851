/** One request to a service that answers in JSON, and to which we send credentials. `fetch` takes no PKCS12 key. */
import type { IncomingMessage } from "node:http";
import { json } from "node:stream/consumers";
import type { TlsSettings } from "../../../core/credentials.ts";
import { messageOf } from "../../../core/errors.ts";
import type { Machine } from "../../system/machine.ts";
import { tlsOptionsOf } from "../stores/certificates.ts";

export interface JsonRequest {
  readonly headers: Readonly<Record<string, string>>;
  /** With one it is a POST. */
  readonly body?: string;
  readonly tls: TlsSettings;
  readonly timeoutMs: number;
}

export interface JsonResponse<Answer> {
  readonly status: number;
  /** Empty unless the body is JSON. */
  readonly answer: Partial<Answer>;
}

const TOO_MANY_REQUESTS = 429;

/** A text says why the service is out of reach for now. A redirect is not followed, as it would carry the credentials off. */
export async function requestJson<Answer>(
  url: string,
  { headers, body, tls, timeoutMs }: JsonRequest,
  machine: Machine,
): Promise<JsonResponse<Answer> | string> {
  const isSecure = url.startsWith("https:");
  const signal = AbortSignal.timeout(timeoutMs);
  const { Agent, request } = await (isSecure ? import("node:https") : import("node:http"));
  const agent = new Agent({ proxyEnv: process.env, ...(isSecure && tlsOptionsOf(tls, machine)) });
  try {
    const { promise, resolve, reject } = Promise.withResolvers<IncomingMessage>();
    request(url, { method: body ? "POST" : "GET", headers, signal, agent }, resolve)
      .on("error", reject)
      .end(body);
    const response = await promise;
    const answer = await json(response).catch((error) => (error instanceof SyntaxError ? null : Promise.reject(error)));
    const status = response.statusCode ?? 0;
    const isPassing = status >= 500 || status === TOO_MANY_REQUESTS;
    return isPassing ? `it answered with the status ${status}` : { status, answer: answer ?? {} };
  } catch (error) {
    if (signal.aborted) return `it did not answer within ${timeoutMs / 1000} s`;
    const isRefused = (error as NodeJS.ErrnoException).code === "ECONNREFUSED";
    return isRefused ? "the connection was refused" : messageOf(error).replace(/\.$/, "");
  }
}
