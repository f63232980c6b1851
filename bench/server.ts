/** The built executable as the benchmark drives it, with what the operating system says it has used. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";

const BINARY = join(import.meta.dir, "../dist/mtbin");
/** The unit of the times in `/proc`. */
const TICKS_PER_SECOND = 100;

export type Rows = readonly (readonly (string | number | boolean | null)[])[];

export class Server implements AsyncDisposable {
  private constructor(
    private readonly process: Bun.Subprocess,
    private readonly url: string,
    private readonly dataDirectory: string,
  ) {}

  /** On an empty data directory. Paths in its SQL start from `folder`. */
  static async start(folder: string): Promise<Server> {
    const data = mkdtempSync(join(folder, "data-"));
    const command = [BINARY, "serve", "--data", data, "--port", "0", "--set", "table.local-time-zone=UTC"];
    const process = Bun.spawn(command, { cwd: folder, stderr: "inherit" });
    const { value } = await process.stdout.getReader().read();
    const url = /http:\S+/.exec(new TextDecoder().decode(value))?.[0];
    if (!url) throw new Error("The server did not start");
    const server = new Server(process, url, data);
    await server.#request("/health");
    return server;
  }

  /** Of all its threads. */
  get cpuSeconds(): number {
    const [userTicks, systemTicks] = this.#proc("stat").split(") ")[1].split(" ").slice(11, 13).map(Number);
    return (userTicks + systemTicks) / TICKS_PER_SECOND;
  }

  get memoryBytes(): number {
    return this.#field("status", "VmRSS") * 1024;
  }

  get peakMemoryBytes(): number {
    return this.#field("status", "VmHWM") * 1024;
  }

  /** To disk. */
  get writtenBytes(): number {
    return this.#field("io", "write_bytes");
  }

  /** The rows of the script's last statement. */
  async sql(script: string): Promise<Rows> {
    const { results } = (await (await this.#request("/sql", { method: "POST", body: script })).json()) as {
      results: { rows: Rows }[];
    };
    return results[results.length - 1].rows;
  }

  async post(table: string, contentType: string, body: string): Promise<void> {
    await (
      await this.#request(`/tables/${table}/rows`, { method: "POST", body, headers: { "Content-Type": contentType } })
    ).text();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.process.kill("SIGKILL");
    await this.process.exited;
    rmSync(this.dataDirectory, { recursive: true, force: true });
  }

  async #request(path: string, init?: RequestInit): Promise<Response> {
    const response = await fetch(this.url + path, { ...init, timeout: false } as RequestInit);
    if (!response.ok) throw new Error(`${path} answered ${response.status}: ${await response.text()}`);
    return response;
  }

  #proc(file: string): string {
    return readFileSync(`/proc/${this.process.pid}/${file}`, "utf8");
  }

  #field(file: string, name: string): number {
    const line = this.#proc(file)
      .split("\n")
      .find((one) => one.startsWith(`${name}:`));
    return Number.parseInt(line?.slice(name.length + 1) ?? "", 10);
  }
}
