/** The built executable, as the benchmark drives it. */
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { Usage } from "../usage.ts";

export const BINARY = join(import.meta.dir, "../../dist/mtbin");

export type Rows = readonly (readonly (string | number | boolean | null)[])[];

interface Running {
  readonly process: Bun.Subprocess;
  readonly url: string;
}

export class Server implements AsyncDisposable {
  private constructor(
    private running: Running,
    private readonly relaunch: () => Promise<Running>,
    private readonly dataDirectory: string,
  ) {}

  /** On an empty data directory. Paths in its SQL start from `folder`. */
  static async start(
    folder: string,
    { onOneCore = false, flags = [] as readonly string[], env = {} } = {},
  ): Promise<Server> {
    const data = mkdtempSync(join(folder, "data-"));
    const command = [BINARY, "serve", "--data", data, "--port", "0", "--set", "table.local-time-zone=UTC", ...flags];
    const start = (): Promise<Running> =>
      launch(onOneCore ? ["taskset", "-c", firstCore(), ...command] : command, folder, env);
    const server = new Server(await start(), start, data);
    await server.request("/health");
    return server;
  }

  get url(): string {
    return this.running.url;
  }

  get usage(): Usage {
    return new Usage(this.running.process.pid);
  }

  /** What the data directory holds. */
  get stored(): { readonly files: number; readonly bytes: number } {
    const sizes = readdirSync(this.dataDirectory, { recursive: true, encoding: "utf8" })
      .map((path) => statSync(join(this.dataDirectory, path), { throwIfNoEntry: false }))
      .flatMap((stats) => (stats?.isFile() ? [stats.size] : []));
    return { files: sizes.length, bytes: sizes.reduce((sum, size) => sum + size, 0) };
  }

  /** The rows of the script's last statement. */
  async sql(script: string): Promise<Rows> {
    const { results } = JSON.parse(new TextDecoder().decode(await this.select(script, "application/json"))) as {
      results: { rows: Rows }[];
    };
    return results[results.length - 1].rows;
  }

  /** The last statement's rows in a media type. */
  select(script: string, type: string): Promise<Uint8Array<ArrayBuffer>> {
    return this.request("/sql", { method: "POST", body: script, headers: { Accept: type } });
  }

  /** Of all its materialized tables. */
  async stateBytes(): Promise<number> {
    return Number((await this.sql("SELECT SUM(state_bytes) FROM information_schema.materialized_tables"))[0][0]);
  }

  async post(table: string, contentType: string, body: string | Uint8Array<ArrayBuffer>): Promise<void> {
    await this.request(`/tables/${table}/rows`, { method: "POST", body, headers: { "Content-Type": contentType } });
  }

  /** Takes a table's changes until the signal. */
  async subscribe(table: string, signal: AbortSignal): Promise<void> {
    await this.request(`/tables/${table}/changes`, { signal }).catch((error) => {
      if (!signal.aborted) throw error;
    });
  }

  async kill(): Promise<void> {
    this.running.process.kill("SIGKILL");
    await this.running.process.exited;
  }

  /** After `kill`, on the same data. */
  async restart(): Promise<void> {
    this.running = await this.relaunch();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.kill();
    rmSync(this.dataDirectory, { recursive: true, force: true });
  }

  /** Throws unless it succeeds. */
  async request(path: string, init?: RequestInit): Promise<Uint8Array<ArrayBuffer>> {
    const response = await fetch(this.running.url + path, { ...init, timeout: false } as RequestInit);
    if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
    return await response.bytes();
  }
}

async function launch(command: string[], cwd: string, env: Readonly<Record<string, string>>): Promise<Running> {
  const process = Bun.spawn(command, { cwd, env: { ...Bun.env, ...env }, stderr: "inherit" });
  const { value } = await process.stdout.getReader().read();
  const url = /http:\S+/.exec(new TextDecoder().decode(value))?.[0];
  if (!url) throw new Error("The server did not start");
  return { process, url };
}

/** Of those that this process may use. */
function firstCore(): string {
  return /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))?.[1] ?? "0";
}
