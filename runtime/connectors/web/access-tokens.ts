/** OAuth's access tokens. Those from an endpoint are shared by a thread's connections, and renewed before they end. */
import { basicAuthorization, isToken, type TokenSource } from "../../../core/credentials.ts";
import { UnreachableError, UserError } from "../../../core/errors.ts";
import { MS_PER_HOUR } from "../../../core/units.ts";
import type { Machine } from "../../system/machine.ts";
import { readUserFile } from "../stores/certificates.ts";
import { requestJson } from "./json-request.ts";

type Endpoint = TokenSource & { readonly kind: "endpoint" };

interface Grant {
  readonly token: Promise<string>;
  renewAtMs: number;
}

/** Less than a broker gets to answer, so that the error names the endpoint. */
const TIMEOUT_MS = 8000;
/** A session lasts as long as its token, so each starts with at least this share of a token's life. */
const RENEWED_AT = 0.5;
/** For an endpoint that does not say. */
const ASSUMED_LIFE_S = 60;

const grants = new Map<string, Grant>();

export async function accessToken(source: TokenSource, machine: Machine): Promise<string> {
  if (source.kind === "unsigned") return unsignedToken(source.subject);
  if (source.kind === "file") {
    const token = readUserFile(source.path, machine, "token").toString().trim();
    if (isToken(token)) return token;
    throw new UserError(`The file '${source.path}' must hold a token and nothing else.`);
  }
  const key = JSON.stringify(source);
  const known = grants.get(key);
  if (known && known.renewAtMs > performance.now()) return known.token;
  const startMs = performance.now();
  const request = requestToken(source, machine);
  const grant: Grant = { token: request.then(({ token }) => token), renewAtMs: Infinity };
  grants.set(key, grant);
  const renewAfter = (lifeMs: number): void => {
    grant.renewAtMs = startMs + RENEWED_AT * lifeMs;
  };
  request
    .then(
      ({ lifeMs }) => lifeMs,
      () => 0,
    )
    .then(renewAfter);
  return grant.token;
}

/** After a token was refused, as it may have been revoked. */
export function forgetToken(source: TokenSource): void {
  grants.delete(JSON.stringify(source));
}

/** The grant of client credentials, in RFC 6749. */
async function requestToken(source: Endpoint, machine: Machine): Promise<{ token: string; lifeMs: number }> {
  const { url, clientId, clientSecret, scope, tls } = source;
  const headers = {
    accept: "application/json",
    authorization: basicAuthorization(`${clientId}:${clientSecret}`),
    "content-type": "application/x-www-form-urlencoded",
  };
  const body = String(new URLSearchParams({ grant_type: "client_credentials", ...(scope && { scope }) }));
  const response = await requestJson<{ access_token: string; expires_in: number | string; error: string }>(
    url,
    { headers, body, tls, timeoutMs: TIMEOUT_MS },
    machine,
  );
  const { origin, pathname } = new URL(url);
  const endpoint = `token endpoint at ${origin}${pathname}`;
  if (typeof response === "string") throw new UnreachableError(`Cannot reach the ${endpoint}: ${response}.`);
  const { access_token: token, expires_in: lifeS, error } = response.answer;
  if (typeof token === "string" && isToken(token)) return { token, lifeMs: 1000 * (Number(lifeS) || ASSUMED_LIFE_S) };
  const cause = /^\w{1,40}$/.test(error ?? "") ? error : `the status ${response.status}`;
  throw new UserError(`The ${endpoint} gave no token: it answered with ${cause}.`);
}

function unsignedToken(subject: string): string {
  const issued = Math.floor(Date.now() / 1000);
  const parts = [{ alg: "none" }, { sub: subject, iat: issued, exp: issued + MS_PER_HOUR / 1000 }];
  return parts.map((part) => `${Buffer.from(JSON.stringify(part)).toString("base64url")}.`).join("");
}
