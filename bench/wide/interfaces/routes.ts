/** One small request to each route that the server's own description lists, in the newest version of the gateway. */
import type { Server } from "../../engines/mtbin.ts";
import type { Case } from "../suite.ts";
import type { Sales } from "./sales.ts";

interface Operation {
  readonly requestBody?: object;
  readonly responses: Readonly<Record<number, { readonly content?: object } | undefined>>;
}

/** By path and method. */
export type Api = Readonly<Record<string, Readonly<Record<string, Operation>>>>;

const SMALL_QUERY = "SELECT COUNT(*) FROM sales";
const WORKFLOW = { workflowName: "quartz_job_daily", workflowGroup: "default_group" };
const NEW_WORKFLOW = { materializedTableIdentifier: "daily", cronExpression: "0 0 0 1 1 ?" };
const CONFLUENT = "/sql/v1/";
/** The table that a route makes, changes or drops. */
const PASSING = { name: "passing", spec: { query: "SELECT id FROM posted" } };
const PARAMETERS = {
  name: "posted",
  table: "daily",
  token: "0",
  organization: "any",
  catalog: "default_catalog",
  database: "default_database",
  version: "1",
  number: "1",
};

/** By the last word of the path. */
const BODIES: Readonly<Record<string, object | undefined>> = {
  sql: { sql: SMALL_QUERY },
  complete: { sql: "SELECT * FROM sa" },
  apply: { files: [{ name: "views.sql", sql: `CREATE VIEW counted AS ${SMALL_QUERY}` }], dryRun: true },
  rows: { id: 1 },
  sessions: {},
  statements: { statement: SMALL_QUERY },
  "configure-session": { statement: "SET 'table.local-time-zone' = 'UTC'" },
  "complete-statement": { statement: "SELECT * FROM sa", position: 16 },
  refresh: {},
  create: NEW_WORKFLOW,
  suspend: WORKFLOW,
  resume: WORKFLOW,
  delete: WORKFLOW,
  "{name}": { id: 1 },
  "materialized-tables": PASSING,
  "{table}": { spec: { stopped: true } },
};

export async function apiOf(server: Server): Promise<Api> {
  return (await call<{ paths: Api }>(server, "GET", "/openapi.json")).paths;
}

export async function gatewayOperation(
  server: Server,
  statement: string,
): Promise<Record<"session" | "operation", string>> {
  // A query would otherwise follow its table for ever.
  const properties = { "execution.runtime-mode": "batch" };
  const { sessionHandle: session } = await call<Record<string, string>>(server, "POST", "/v3/sessions", { properties });
  const path = `/v3/sessions/${session}/statements`;
  const { operationHandle: operation } = await call<Record<string, string>>(server, "POST", path, { statement });
  return { session, operation };
}

export async function* routeCases({ server }: Sales): AsyncGenerator<Case> {
  await server.sql(`CREATE TABLE posted (id BIGINT);
    CREATE MATERIALIZED TABLE daily FRESHNESS = INTERVAL '1' DAY AS SELECT id FROM posted; FLUSH`);
  for (const [template, methods] of Object.entries(await apiOf(server))) {
    if (/^\/v[12]\//.test(template)) continue;
    for (const [method, { requestBody }] of Object.entries(methods)) {
      // `fetch` sends no GET with a body, and each such route has a POST as well.
      if (method !== "get" || !requestBody)
        yield routeCase(server, method.toUpperCase(), template, requestBody !== undefined);
    }
  }
}

function routeCase(server: Server, method: string, template: string, hasBody: boolean): Case {
  const name = `${method} ${template}`;
  const body = hasBody ? BODIES[template.split("/").at(-1) as string] : undefined;
  let answer: Uint8Array = new Uint8Array();
  return {
    name,
    async own() {
      if (hasBody && !body) throw new Error(`The benchmark has no body for it. Add one to ${import.meta.path}`);
      await using opened = new AsyncDisposableStack();
      const path = await prepare(server, template, opened);
      return await server.usage.costOf(async () => {
        answer = await server.request(path, initOf(method, body));
      });
    },
    // Any status but that of a success has been thrown.
    async check() {
      const text = new TextDecoder().decode(answer);
      if (/^\{"errors?":/.test(text)) throw new Error(`It answered ${text}`);
    },
  };
}

/** Opens what the path names, and gives it with its parameters filled in. */
async function prepare(server: Server, template: string, opened: AsyncDisposableStack): Promise<string> {
  const values: Record<string, string> = { ...PARAMETERS };
  // The route itself may have closed it.
  const closeLater = (path: string): void => opened.defer(() => call<void>(server, "DELETE", path).catch(() => {}));
  if (template.includes("{id}")) {
    Object.assign(values, await call(server, "POST", "/sessions"));
    closeLater(`/sessions/${values.id}`);
  }
  if (template.includes("{number}")) await call(server, "POST", `/sessions/${values.id}/sql`, BODIES.sql);
  if (template.endsWith("{name}")) {
    values.name = PASSING.name;
    opened.defer(async () => void (await server.sql(`DROP TABLE ${PASSING.name}`)));
  }
  if (template.startsWith(CONFLUENT)) {
    values.table = PASSING.name;
    if (template.includes("{table}"))
      await server.sql(`CREATE MATERIALIZED TABLE ${PASSING.name} AS ${PASSING.spec.query}`);
    opened.defer(async () => void (await server.sql(`DROP MATERIALIZED TABLE IF EXISTS ${PASSING.name}`)));
  }
  if (template.includes("{session}")) {
    Object.assign(values, await gatewayOperation(server, SMALL_QUERY));
    closeLater(`/v3/sessions/${values.session}`);
  }
  if (template.includes("{file}")) {
    const page = new TextDecoder().decode(await server.request("/"));
    values.file = /console\/([\w.-]+\.js)/.exec(page)?.[1] ?? "";
  }
  if (template.includes("scheduler")) {
    const scheduler = template.slice(0, template.lastIndexOf("/"));
    if (!template.endsWith("create")) await call(server, "POST", `${scheduler}/create`, NEW_WORKFLOW);
    opened.defer(() => call(server, "DELETE", `${scheduler}/delete`, WORKFLOW));
  }
  const path = template.replace(/\{(\w+)\}/g, (_, parameter: string) => values[parameter]);
  return template.endsWith("changes") ? `${path}?follow=false` : path;
}

async function call<Answer>(server: Server, method: string, path: string, body?: object): Promise<Answer> {
  return JSON.parse(new TextDecoder().decode(await server.request(path, initOf(method, body))) || "null");
}

function initOf(method: string, body?: object): RequestInit {
  return body ? { method, body: JSON.stringify(body), headers: { "Content-Type": "application/json" } } : { method };
}
