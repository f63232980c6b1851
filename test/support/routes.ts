/** The app's own table of routes, for the tests that must hold on all of them, and a way to run SQL on each that takes it. */
import { expect } from "bun:test";
import { createApp, routesOf } from "../../server/app/app.ts";

export const ROUTES = routesOf(createApp({}, { host: "127.0.0.1", log() {} })).map(
  ({ method, path }) => `${method} ${path}`,
);

export const ADMIN_TOKEN = "a-token-of-24-characters";
export const GUARDED = ["--require-token", "--admin-token", ADMIN_TOKEN];

const JSON_TYPE = { "Content-Type": "application/json" };

/** Somebody who calls a `TestServer`, with a token or without. */
export class Caller {
  constructor(server, token) {
    Object.assign(this, { server, token });
  }

  /** `route` is as in ROUTES. Each parameter in it is taken from `parameters`, or else made up. */
  call(route, { parameters = {}, headers, query = "", ...init } = {}) {
    const [method, pattern] = route.split(" ");
    const path = pattern.replace(/:(\w+)/g, (_, name) => encodeURIComponent(parameters[name] ?? "1"));
    const authorization = this.token && { Authorization: `Bearer ${this.token}` };
    return this.server.fetch(path + query, { ...init, method, headers: { ...authorization, ...headers } });
  }

  /** The status, and the error's message or the whole answer. */
  async answer(route, options) {
    const response = await this.call(route, options);
    const text = await response.text();
    const body = response.headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : undefined;
    const error = body?.errors?.at(-1);
    return { status: response.status, message: body?.error?.message ?? error?.detail ?? error, text, body };
  }

  json(route, body, parameters) {
    return this.answer(route, { parameters, body: JSON.stringify(body), headers: JSON_TYPE });
  }

  /** The rows of the script's last statement. */
  async sql(sql) {
    const { message, body } = await this.json("POST /sql", { sql });
    if (message) throw new Error(message);
    return body.results.at(-1).rows;
  }

  async newUser(name, role) {
    return new Caller(this.server, (await this.sql(`CREATE USER ${name} ROLE ${role}`))[0][0]);
  }
}

export const isGateway = (route) => / \/v\d\//.test(route);

/** Flink's protocol answers every statement that fails with a 500. */
export const refusalOn = (route, status, message) => ({
  status: isGateway(route) ? 500 : status,
  message: expect.stringContaining(message),
});

/** Runs `work` with the parameters of a gateway session's routes. */
export async function inGatewaySession(caller, work) {
  const { body } = await caller.json("POST /v3/sessions", { properties: { "execution.runtime-mode": "batch" } });
  const parameters = { session: body.sessionHandle };
  try {
    return await work(parameters);
  } finally {
    await caller.call("DELETE /v3/sessions/:session", { parameters });
  }
}

/** Starts an operation, and gives the last page of its result, with the text of all. */
export function operate(caller, route, body, given) {
  return inGatewaySession(caller, async (session) => {
    const { operationHandle } = (await caller.json(route, body, { ...session, ...given })).body;
    let next = `${route.slice(5, 8)}/sessions/${session.session}/operations/${operationHandle}/result/0`;
    for (let text = ""; ; ) {
      const page = await caller.answer(`GET ${next}`);
      text += page.text;
      next = page.body.nextResultUri;
      if (!next) return { ...page, text };
    }
  });
}

export const GATEWAY_ROUTES = ROUTES.filter((route) => route.endsWith("/statements"));

/** A streaming SELECT. Its `readUntil` fetches pages as far as `text`, or to the end or the error. */
export async function followOnGateway(caller, route, name) {
  const parameters = { session: (await caller.json("POST /v3/sessions", {})).body.sessionHandle };
  const { operationHandle } = (await caller.json(route, { statement: `TABLE ${name}` }, parameters)).body;
  let next = `${route.slice(5, 8)}/sessions/${parameters.session}/operations/${operationHandle}/result/0`;
  return {
    async readUntil(text) {
      let all = "";
      while (next && !(text && all.includes(text))) {
        const page = await caller.answer(`GET ${next}`);
        all += page.text;
        next = page.body.nextResultUri;
      }
      return all;
    },
    [Symbol.asyncDispose]: () => caller.call("DELETE /v3/sessions/:session", { parameters }),
  };
}

const GATEWAY_STATEMENTS = GATEWAY_ROUTES.map((route) => [
  route,
  (caller, statement) => operate(caller, route, { statement }),
]);

/** Each runs one statement, and gives its `answer`. */
export const SQL_ROUTES = {
  "POST /sql": (caller, sql) => caller.json("POST /sql", { sql }),
  async "POST /sessions/:id/sql"(caller, sql) {
    const { body: session } = await caller.answer("POST /sessions");
    const answer = await caller.json("POST /sessions/:id/sql", { sql }, session);
    await caller.call("DELETE /sessions/:id", { parameters: session });
    return answer;
  },
  ...Object.fromEntries(GATEWAY_STATEMENTS),
};

export const apply = (caller, sql, options) => caller.json("POST /apply", { files: [{ name: "f", sql }], ...options });

export const upload = (caller, name, body, type = "application/json") =>
  caller.answer("POST /tables/:name/rows", { parameters: { name }, body, headers: { "Content-Type": type } });

/** Reads a response that goes on, as far as `text`, or to its end. */
export async function readUntil(response, text) {
  let all = "";
  for await (const chunk of response.body.values({ preventCancel: true })) {
    all += Buffer.from(chunk);
    if (text && all.includes(text)) break;
  }
  return all;
}

/** The two ways to follow a table. Each gives the response. */
export const FOLLOWERS = {
  "GET /tables/:name/changes": (caller, name, signal) =>
    caller.call("GET /tables/:name/changes", { parameters: { name }, signal }),
  "POST /sql": (caller, name, signal) =>
    caller.call("POST /sql", {
      body: JSON.stringify({ sql: `TABLE ${name}`, follow: true }),
      headers: { ...JSON_TYPE, Accept: "application/vnd.mtbin.transcript+ndjson" },
      signal,
    }),
};
