/** `mtbin serve`. */
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { Engine, type Log } from "../../../runtime/engine.ts";
import { Listener } from "../../app/listener.ts";
import { LIMITS } from "../../http/limits.ts";
import { discardResults } from "../output/output.ts";
import { type LOG_FORMATS, openLog } from "../terminal/log.ts";
import { aborted, stopSignal } from "../terminal/signals.ts";
import { certificateOf, provideAdmin, type ServerAccessFlags } from "./access.ts";
import { loadPlugins } from "./plugins.ts";
import { inFile, readScript } from "./script-file.ts";

export interface ServeFlags extends ServerAccessFlags {
  readonly data: string;
  readonly port: number;
  readonly pgPort?: number;
  readonly allowPath?: readonly string[];
  readonly set?: Readonly<Record<string, string>>;
  readonly init?: string;
  readonly backupTo?: string;
  readonly plugins?: string;
  readonly logFormat?: (typeof LOG_FORMATS)[number];
  readonly logRequests?: boolean;
  readonly limit?: Readonly<Record<string, string>>;
  readonly memory?: string;
}

export async function serve(flags: ServeFlags): Promise<void> {
  const { log, logRequest } = await openLog(flags.logFormat ?? "text");
  const initScript = flags.init === undefined ? "" : await readScript(flags.init);
  const plugins = await loadPlugins(flags.plugins);
  const allowedPaths = (flags.allowPath ?? []).map((path) => allowedPath(path, log));
  const listening = { tls: certificateOf(flags), hasUserCode: flags.plugins !== undefined };

  const signal = stopSignal();
  signal.addEventListener("abort", () => setTimeout(() => leaveUnfinished(log), LIMITS.stopMs));
  await using stack = new AsyncDisposableStack();
  const engine = await Engine.open({
    dataDirectory: flags.data,
    allowedPaths,
    settings: flags.set,
    limits: flags.limit,
    memory: flags.memory,
    backupTo: flags.backupTo,
    log,
    ...plugins,
  });
  stack.defer(() => engine.close());
  const listener = stack.use(await Listener.open(flags.host, flags.port, listening));
  const postgres =
    flags.pgPort === undefined
      ? undefined
      : stack.use(
          await (await import("../../postgres/listener.ts")).PostgresListener.open(
            flags.host,
            flags.pgPort,
            listening.tls,
          ),
        );
  await provideAdmin(engine, flags, log);
  try {
    await inFile(flags.init, discardResults(engine.session().execute(initScript, { signal })));
  } catch (error) {
    if (signal.aborted) return;
    throw error;
  }
  listener.serve(engine, {
    requireToken: flags.requireToken,
    log,
    logRequest: flags.logRequests ? logRequest : undefined,
  });
  postgres?.serve(engine, { requireToken: flags.requireToken, log });
  const invitation = postgres ? `\nClients of Postgres can connect to ${postgres.url}` : "";
  console.log(`mtbin is serving ${resolve(flags.data)} at ${listener.url}${invitation}`);
  await aborted(signal);
}

/** A job may be waiting for a broker, or be deep in one computation. This is as safe as any crash. */
function leaveUnfinished(log: Log): void {
  log("warning", "Some work did not stop in time. It goes on from its last commit at the next start.");
  process.exit(0);
}

function allowedPath(path: string, log: Log): string {
  if (!statSync(path, { throwIfNoEntry: false })) log("warning", `--allow-path ${path} does not exist yet.`);
  return resolve(path);
}
