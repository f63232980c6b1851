/** Requests to a REST catalog, with its configuration and OAuth's tokens. */
import { messageOf, UnreachableError, UserError } from "../../../../core/errors.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { Lru } from "../../../system/lru.ts";
import type { Options } from "../../connector/connector.ts";
import { parseJson, printJson } from "../metadata/json.ts";
import { addressOption, type CatalogSettings, HEADER_PREFIX } from "./settings.ts";

const TIMEOUT_MS = 30_000;
/** A request that changes nothing is tried again after each of these. */
const PAUSES_MS = [100, 400];
export const Status = {
  NotModified: 304,
  BadRequest: 400,
  Unauthorized: 401,
  NotFound: 404,
  Conflict: 409,
  Expired: 419,
  TooManyRequests: 429,
};

export interface Answer {
  readonly status: number;
  readonly text: string;
  readonly etag: string | undefined;
}

export interface Request {
  readonly method?: "GET" | "POST" | "DELETE";
  readonly query?: Readonly<Record<string, string | undefined>>;
  readonly body?: object;
  readonly headers?: Readonly<Record<string, string>>;
  /** The statuses of failure that the caller deals with. */
  readonly expected?: readonly number[];
}

/** By their options. Each statement opens its catalog anew, and need not ask for the configuration or a token again. */
const clients = new Lru<string, RestClient>(16);

export class RestClient {
  #config: Options | undefined;
  #token: string | undefined;

  private constructor(
    private readonly settings: CatalogSettings & { readonly type: "rest" },
    private readonly options: Options,
  ) {}

  static of(settings: RestClient["settings"], options: Options): RestClient {
    const key = JSON.stringify(
      Object.entries(options)
        .filter(([name]) => name !== "connector")
        .sort(),
    );
    return clients.get(key) ?? clients.set(key, new RestClient(settings, options));
  }

  get uri(): string {
    return this.settings.uri;
  }

  /** What the server advises its clients to use. */
  async config(): Promise<Options> {
    if (!this.#config) {
      const answer = await this.#authorized("/v1/config", { query: { warehouse: this.settings.warehouse } });
      const { defaults, overrides } = this.json<{ defaults?: Options; overrides?: Options }>(answer);
      this.#config = { ...defaults, ...(this.options.prefix && { prefix: this.options.prefix }), ...overrides };
    }
    return this.#config;
  }

  /** Each part of the path is one name. */
  async request(parts: readonly string[], request: Request = {}): Promise<Answer> {
    const odd = parts.find((part) => /^\.{0,2}$/.test(part));
    if (odd !== undefined) throw new UserError(`A REST catalog cannot be asked for the name '${odd}'.`);
    const { prefix } = await this.config();
    return this.#authorized(["/v1", ...(prefix ? [prefix] : []), ...parts.map(encodeURIComponent)].join("/"), request);
  }

  json<Body>({ text }: Answer): Body {
    try {
      return (parseJson(text) ?? {}) as Body;
    } catch {
      throw new UserError(`The server at ${this.uri} does not answer as an Iceberg REST catalog does.`);
    }
  }

  async #authorized(
    path: string,
    { method = "GET", query = {}, body, headers, expected = [] }: Request,
  ): Promise<Answer> {
    const search = new URLSearchParams(
      Object.entries(query).filter((pair): pair is [string, string] => pair[1] !== undefined),
    );
    const url = `${this.uri}${path}${search.size > 0 ? `?${search}` : ""}`;
    const send = async (): Promise<Answer> => {
      const all = { "content-type": "application/json", ...headers, ...(await this.#ownHeaders()) };
      return this.#send(url, { method, headers: all, body: body && printJson(body) }, method === "GET");
    };
    let answer = await send();
    if ([Status.Unauthorized, Status.Expired].includes(answer.status) && this.#token) {
      this.#token = undefined;
      answer = await send();
    }
    if (answer.status < 300 || expected.includes(answer.status)) return answer;
    throw new UserError(`The Iceberg catalog at ${this.uri} refused: ${reasonOf(answer)}`);
  }

  async #ownHeaders(): Promise<Record<string, string>> {
    const options = new OptionReader(this.options);
    const credential = options.secret("credential");
    if (credential) this.#token ??= await this.#newToken(credential, options);
    const token = this.#token ?? options.secret("token");
    const named = options
      .namesUnder(HEADER_PREFIX)
      .map((name) => [name.toLowerCase(), options.secret(HEADER_PREFIX + name)]);
    return { ...(token && { authorization: `Bearer ${token}` }), ...Object.fromEntries(named) };
  }

  /** The credential is a client's secret, after its id and a colon if it has one. */
  async #newToken(credential: string, options: OptionReader): Promise<string> {
    const [, id, secret] = /^(?:([^:]*):)?(.*)$/s.exec(credential) ?? [];
    const form = { grant_type: "client_credentials", scope: options.text("scope") ?? "catalog", client_secret: secret };
    const body = new URLSearchParams({ ...form, ...(id && { client_id: id }) });
    const url = addressOption(options, "oauth2-server-uri") ?? `${this.uri}/v1/oauth/tokens`;
    const answer = await this.#send(url, { method: "POST", body }, true);
    const token = answer.status < 300 && this.json<{ access_token?: string }>(answer).access_token;
    if (token) return token;
    throw new UserError(
      `Authentication failed at ${url}, with the status ${answer.status}. Check 'credential' and 'scope'.`,
    );
  }

  async #send(url: string, init: RequestInit, mayRepeat: boolean): Promise<Answer> {
    for (let attempt = 0; ; attempt++) {
      const outcome = await exchange(url, init);
      if (typeof outcome !== "string") return outcome;
      if (!mayRepeat || attempt === PAUSES_MS.length)
        throw new UnreachableError(`Cannot reach the Iceberg catalog at ${this.uri}: ${outcome}`);
      await Bun.sleep(PAUSES_MS[attempt]);
    }
  }
}

/** A text says why the server could not answer for now. */
async function exchange(url: string, init: RequestInit): Promise<Answer | string> {
  try {
    // A redirect could carry the credentials elsewhere.
    const response = await fetch(url, { ...init, redirect: "manual", signal: AbortSignal.timeout(TIMEOUT_MS) });
    const answer = {
      status: response.status,
      text: await response.text(),
      etag: response.headers.get("etag") ?? undefined,
    };
    return answer.status >= 500 || answer.status === Status.TooManyRequests ? reasonOf(answer) : answer;
  } catch (error) {
    // The text of a TypeError may quote a header's value.
    if (error instanceof TypeError && !("code" in error))
      throw new UserError("The catalog's token or one of its headers cannot be sent.");
    const isRefused = (error as NodeJS.ErrnoException).code === "ConnectionRefused";
    return isRefused ? "the connection was refused." : messageOf(error);
  }
}

function reasonOf({ status, text }: Answer): string {
  const message = /"message"\s*:\s*("(?:[^"\\]|\\.)*")/.exec(text)?.[1];
  const hint = status === Status.Unauthorized ? " Check 'token' or 'credential'." : "";
  return `it answered with the status ${status}${message ? `, ${message}` : ""}.${hint}`;
}
