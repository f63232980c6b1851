/** All the rows of a stored table, through each client and in each form that it offers. */
import { join } from "node:path";
import { Engine } from "../../../runtime/library.ts";
import { FORMATS } from "../../../server/cli/output/output.ts";
import { TRANSCRIPT_TYPE } from "../../../server/results/transcript-lines.ts";
import { BINARY } from "../../engines/mtbin.ts";
import { Usage } from "../../usage.ts";
import { seconds } from "../../workload.ts";
import type { Case } from "../suite.ts";
import { checkRows, outputNamed, peerOf } from "./outputs.ts";
import { type Api, apiOf, gatewayOperation } from "./routes.ts";
import type { Sales } from "./sales.ts";

const QUERY = "SELECT * FROM ledger";
/** With fewer rows, the command line's time is that of its start, which DuckDB inside this process does not have. */
const LEAST_COMMAND_ROWS = 100_000;

export async function* clientCases(sales: Sales): AsyncGenerator<Case> {
  const { server } = sales;
  const api = await apiOf(server);
  for (const type of [...typesOf(api, "post", "/sql"), TRANSCRIPT_TYPE]) {
    yield fetching(sales, `SELECT as ${type}`, type, async () => [await server.select(QUERY, type)]);
  }
  for (const type of typesOf(api, "get", "/tables/{name}/changes")) {
    const init = { headers: { Accept: type } };
    yield fetching(sales, `a subscriber's snapshot as ${type}`, type, async () => [
      await server.request("/tables/ledger/changes?follow=false", init),
    ]);
  }
  for (const format of ["JSON", "PLAIN_TEXT"]) {
    yield fetching(sales, `the gateway's pages as ${format}`, "gateway", () => gatewayPages(sales, format));
  }
  for (const format of FORMATS) yield command(sales, format);
  yield* libraryCases(sales);
}

function typesOf(api: Api, method: string, path: string): string[] {
  return Object.keys(api[path][method].responses[200]?.content ?? {});
}

function fetching(sales: Sales, name: string, form: string, fetchParts: () => Promise<BlobPart[]>): Case {
  const output = outputNamed(form);
  let parts: BlobPart[] = [];
  return {
    name,
    own: () =>
      sales.server.usage.costOf(async () => {
        parts = await fetchParts();
      }),
    peer: peerOf(sales, output),
    async check() {
      const path = join(sales.scratch, "fetched");
      await Bun.write(path, new Blob(parts.splice(0)));
      await checkRows(sales, output.read(path));
    },
  };
}

/** A line for each. Only the start of a page is parsed, so that the time is the server's. */
async function gatewayPages({ server }: Sales, format: string): Promise<BlobPart[]> {
  const { session, operation } = await gatewayOperation(server, QUERY);
  const pages: BlobPart[] = [];
  let next: string | undefined = `/v3/sessions/${session}/operations/${operation}/result/0?rowFormat=${format}`;
  while (next) {
    const page = await server.request(next);
    pages.push(page, "\n");
    next = /"nextResultUri":"(.*?)"/.exec(new TextDecoder().decode(page.subarray(0, 1000)))?.[1];
  }
  await server.request(`/v3/sessions/${session}`, { method: "DELETE" });
  return pages;
}

function command(sales: Sales, format: string): Case {
  const output = outputNamed(format);
  const path = join(sales.scratch, "printed");
  const run = (): Promise<unknown> =>
    Bun.$`${BINARY} sql --url ${sales.server.url} --format ${format} --execute ${QUERY} > ${path}`;
  return {
    name: `the command line with --format ${format}`,
    own: async () => ({ seconds: await seconds(run) }),
    peer: sales.rows >= LEAST_COMMAND_ROWS ? peerOf(sales, output) : undefined,
    check: () => checkRows(sales, output.read(path)),
  };
}

/** The peer is DuckDB's own client, which makes JavaScript values too. */
async function* libraryCases(sales: Sales): AsyncGenerator<Case> {
  const { duckDb } = sales.setting;
  await using resources = new AsyncDisposableStack();
  let opening: Promise<Engine> | undefined;
  const open = async (): Promise<Engine> => {
    const engine = resources.use(await Engine.open({ dataDirectory: join(sales.scratch, "library") }));
    await engine.sql(sales.script);
    return engine;
  };
  let objects: Record<string, unknown>[] = [];
  const timed = async (work: (engine: Engine) => Promise<unknown>): ReturnType<Case["own"]> => {
    opening ??= open();
    const engine = await opening;
    return await new Usage(process.pid).costOf(() => work(engine));
  };
  const read = async (engine: Engine, table: string): Promise<void> => {
    objects = await engine.sql(`SELECT * FROM ${table}`);
  };
  const check = (): Promise<void> => checkRows(sales, Promise.resolve(objects.map(Object.values)));
  yield {
    name: "the library's rows as objects",
    own: () => timed((engine) => read(engine, "ledger")),
    peer: () => duckDb.rows(sales.source),
    check,
  };
  yield {
    name: "the library's ingest of objects",
    async own() {
      await timed((engine) => engine.sql("DROP TABLE IF EXISTS copy; CREATE TABLE copy LIKE ledger"));
      if (objects.length === 0) await timed((engine) => read(engine, "ledger"));
      return await timed((engine) => engine.ingest("copy", objects));
    },
    check: () => timed((engine) => read(engine, "copy")).then(check),
  };
}
