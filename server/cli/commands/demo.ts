/** `mtbin demo`: the pipeline of demo.sql, served from a temporary data directory. */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Engine, type Session } from "../../../runtime/engine.ts";
import { Listener } from "../../app/listener.ts";
import { PortInUseError } from "../../http/ports.ts";
import { PostgresListener } from "../../postgres/listener.ts";
import { discardResults } from "../output/output.ts";
import { tableLines } from "../output/table.ts";
import { clipped, showFrame } from "../terminal/frame.ts";
import { stopSignal } from "../terminal/signals.ts";
import { canRedraw, print, report } from "../terminal/terminal.ts";
import pipeline from "./demo.sql" with { type: "text" };

const HOST = "127.0.0.1";
const PANELS = [
  { table: "sales_by_product", title: "CONTINUOUS: takes in each order as it comes" },
  { table: "sales_by_city", title: "FULL: computed again every 3 seconds" },
] as const;
const REDRAW_MS = 250;
const APPEND_MS = 1000;

export async function demo({ port, pgPort }: { readonly port: number; readonly pgPort: number }): Promise<void> {
  const signal = stopSignal();
  await using stack = new AsyncDisposableStack();
  const dataDirectory = mkdtempSync(join(tmpdir(), "mtbin-demo-"));
  stack.defer(() => rmSync(dataDirectory, { recursive: true, force: true }));
  const engine = await Engine.open({ dataDirectory, allowedPaths: [], log: report });
  stack.defer(() => engine.close());
  const listener = stack.use(await listenPreferring(port, (one) => Listener.open(HOST, one)));
  const postgres = stack.use(await listenPreferring(pgPort, (one) => PostgresListener.open(HOST, one)));
  const session = engine.session();
  await discardResults(session.execute(pipeline));
  listener.serve(engine, { log: report });
  postgres.serve(engine, { log: report });

  await print(`Orders stream into the table 'orders', and two materialized tables follow it.
Serving at ${listener.url} until Ctrl-C, which removes the data. From another terminal, try:
  curl ${listener.url}/sql -d 'SHOW CREATE MATERIALIZED TABLE sales_by_city'
  ${process.argv0} sql --url ${listener.url}
  psql ${postgres.url}
`);
  const redraws = canRedraw(process.stdout) && canRedraw(process.stderr);
  const invitation = `The console is at ${listener.url}/`;
  // Under the panels, it stays in sight however small the terminal is.
  if (!redraws) await print(`${invitation}\n`);
  let shown: readonly string[] = [];
  while (!signal.aborted) {
    const panels = await Promise.all(PANELS.map((panel) => panelText(session, panel)));
    if (redraws) showFrame({ lines: `${panels.join("")}\n${invitation}\n`.split("\n").map(clipped) });
    else await print(panels.filter((text) => !shown.includes(text)).join(""));
    shown = panels;
    await sleep(redraws ? REDRAW_MS : APPEND_MS, undefined, { signal }).catch(() => {});
  }
}

async function listenPreferring<T>(port: number, open: (port: number) => Promise<T>): Promise<T> {
  try {
    return await open(port);
  } catch (error) {
    if (error instanceof PortInUseError) return open(0);
    throw error;
  }
}

async function panelText(session: Session, { table, title }: (typeof PANELS)[number]): Promise<string> {
  let text = `\n${table} (${title})\n`;
  for await (const result of session.execute(`SELECT * FROM ${table} ORDER BY 1`)) {
    for await (const lines of tableLines(result)) text += lines;
  }
  return text;
}
