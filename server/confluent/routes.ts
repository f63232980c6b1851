/** Confluent Cloud's REST resource for materialized tables. An environment is a catalog, and a Kafka cluster a database. */
import type { Context, Hono } from "hono";
import { MissingResourceError, type TableResource, type TableResources } from "../../runtime/engine.ts";
import { BodyError, jsonBody } from "../http/body.ts";
import { anyUser } from "../http/guards.ts";
import { described, type RouteDescription } from "../http/openapi.ts";
import { listAnswer, tableAnswer, urlOf, versionAnswer } from "./answers.ts";
import { PAGING, pageOf } from "./paging.ts";
import * as Bodies from "./schemas.ts";
import { creationOf, specOf, updateOf, warningsOn } from "./specs.ts";

const ENVIRONMENT = "/sql/v1/organizations/:organization/environments/:catalog";
const TABLES = `${ENVIRONMENT}/databases/:database/materialized-tables`;
const TABLE = `${TABLES}/:table`;

type Handler = (context: Context, tables: TableResources) => Promise<Response>;

export function serveConfluent(app: Hono): void {
  const add = (method: string, path: string, route: RouteDescription, handle: Handler): void => {
    app.on(method, path, anyUser, described({ ...route, error: Bodies.Failure }), (context) => {
      context.header("X-Request-Id", crypto.randomUUID());
      return handle(context, context.var.engine.tableResources(context.req.raw.signal));
    });
  };
  const answer = Bodies.Table;
  const listing = { query: PAGING, answer: Bodies.listOf(answer) };
  add(
    "GET",
    `${ENVIRONMENT}/materialized-tables`,
    { summary: "Lists a catalog's materialized tables", ...listing },
    list,
  );
  add("GET", TABLES, { summary: "Lists a database's materialized tables", ...listing }, list);
  add("POST", TABLES, { summary: "Creates a materialized table", body: Bodies.Creation, answer, status: 201 }, create);
  add("GET", TABLE, { summary: "Gives a materialized table", answer }, read);
  add("PUT", TABLE, { summary: "Changes, stops or resumes a materialized table", body: Bodies.Update, answer }, update);
  add("DELETE", TABLE, { summary: "Drops a materialized table", status: 202 }, drop);
  const versions = { summary: "Lists a table's versions", query: PAGING, answer: Bodies.listOf(Bodies.Version) };
  add("GET", `${TABLE}/versions`, versions, listVersions);
  add("GET", `${TABLE}/versions/:version`, { summary: "Gives a version", answer: Bodies.Version }, readVersion);
}

const list: Handler = async (context, tables) => {
  const { catalog, database } = context.req.param();
  const page = pageOf(context, tables.names([catalog, database]), (name) => name.slice(1).join("\0"));
  const data = (await tables.readAll(page.items)).map((table) => tableAnswer(context, table));
  return context.json(listAnswer("MaterializedTableList", page, data));
};

const create: Handler = async (context, tables) => {
  const { spec, ...body } = await jsonBody(context, Bodies.Creation);
  const name = nameIn(context, body.name);
  checkAsInPath(["spec", "kafka_cluster_id"], spec.kafka_cluster_id, name[1]);
  const { request, settings } = creationOf(name, spec);
  context.header("Location", urlOf(context, name));
  await tables.create(name, request, settings);
  return context.json(tableAnswer(context, await tables.read(name), [...tables.warnings, ...warningsOn(spec)]), 201);
};

const read: Handler = async (context, tables) => context.json(tableAnswer(context, await tables.read(nameIn(context))));

/** A request that names no `resource_version` applies to the present one. */
const update: Handler = async (context, tables) => {
  const { spec, metadata, ...body } = await jsonBody(context, Bodies.Update);
  const name = nameIn(context);
  checkAsInPath(["name"], body.name, name[2]);
  checkAsInPath(["spec", "kafka_cluster_id"], spec.kafka_cluster_id, name[1]);
  const table = await tables.read(name);
  await tables.update(name, metadata?.resource_version || table.tag, updateOf(table, spec, body.status !== undefined));
  const warnings = [...tables.warnings, ...warningsOn(spec, specOf(table))];
  return context.json(tableAnswer(context, await tables.read(name), warnings));
};

const drop: Handler = async (context, tables) => {
  await tables.drop(nameIn(context));
  return context.body(null, 202);
};

const listVersions: Handler = async (context, tables) => {
  const name = nameIn(context);
  const page = pageOf(context, await tables.versions(name), ({ version }) => String(version).padStart(10, "0"));
  const data = page.items.map((record) => versionAnswer(context, name, record));
  return context.json(listAnswer("MaterializedTableVersionList", page, data));
};

const readVersion: Handler = async (context, tables) => {
  const [name, wanted] = [nameIn(context), context.req.param("version")];
  const record = (await tables.versions(name)).find(({ version }) => String(version) === wanted);
  if (!record) throw new MissingResourceError(`'${name[2]}' has no version ${wanted}.`);
  return context.json(versionAnswer(context, name, record));
};

function nameIn({ req: request }: Context, given?: string): TableResource["name"] {
  const { catalog, database, table } = request.param();
  return [catalog, database, given ?? table];
}

function checkAsInPath(path: readonly string[], given: string | undefined, wanted: string): void {
  if (given === undefined || given === wanted) return;
  throw new BodyError(`"${path.join(".")}" must be '${wanted}', as in the path.`, path);
}
