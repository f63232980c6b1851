import { Engine } from "../../runtime/engine.ts";
import { createApp } from "../http/app.ts";

interface ServeFlags {
  readonly data: string;
  readonly host: string;
  readonly port: number;
  readonly allowPath: readonly string[];
}

export async function serve(flags: ServeFlags): Promise<void> {
  const engine = await Engine.open({ dataDirectory: flags.data, allowedPaths: flags.allowPath, log: console.error });
  const server = Bun.serve({ hostname: flags.host, port: flags.port, idleTimeout: 0, fetch: createApp(engine).fetch });
  await new Promise((stop) => process.on("SIGINT", stop).on("SIGTERM", stop));
  await server.stop(true);
  await engine.close();
}
