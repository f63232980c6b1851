/**
 * Follows a page of the manual from top to bottom, as a reader would: in an empty folder, with one shell, and with one
 * session on one server. That server starts when it is first needed, unless the page runs `mtbin serve` itself.
 */
import { expect } from "bun:test";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { freePortRange } from "../../scripts/java.ts";
import { BINARY, Process, until } from "./binary.ts";
import { PEERS, ROOT, stepsOf, textOf } from "./docs.ts";
import { addFile, scratchFolder } from "./engine.ts";

const OWN_PORTS = { http: 8083, pg: 5433 };
const PORT = /(?<=(?:localhost|127\.0\.0\.1):|-p |port[ =]|'port' = ')\d{4}\b/g;
/** Flink's gateway has the port of mtbin's own. */
const BEFORE_FLINK = /'engine\.url' = '[^']*$/;

const STARTS_SERVER = /^(\w+=\S* +)*mtbin serve\b/;
const OPENS_DATA = /\bmtbin (sql|apply|restore)\b(?![\s\S]*--url)/;
const USES_SERVER = new RegExp(`\\b(${Object.values(OWN_PORTS).join("|")})\\b|MTBIN_URL|admin\\.token`);

/** Each page goes on from the one before. `peers` has the `port` of each, and perhaps a folder of its `programs`. */
export async function followPages(pages, peers = {}) {
  await using reader = new Reader(pages.map(textOf).join(""), peers);
  for (const step of pages.flatMap(stepsOf)) await reader[step.kind](step);
}

class Reader {
  #home = scratchFolder();
  /** The shell's variables, of which PWD is the reader's folder. */
  #env;
  #ports;
  #usesPostgresPort;
  #server;
  #session;

  constructor(wholeText, peers) {
    // A peer that was not started gets a port too, so that no page reaches whatever has the usual one.
    const names = Object.keys({ ...OWN_PORTS, ...PEERS });
    const first = freePortRange(names.length);
    this.#ports = Object.fromEntries(names.map((name, index) => [name, peers[name]?.port ?? first + index]));
    this.#usesPostgresPort = /5433|```pgsql\n/.test(wholeText);

    const programs = Object.values(peers).flatMap((peer) => peer.programs ?? []);
    const PATH = [dirname(BINARY), ...programs, process.env.PATH].join(delimiter);
    this.#env = { PATH, HOME: this.#home, PWD: join(this.#home, "work"), MTBIN_PORT: String(this.#ports.http) };
    mkdirSync(this.#env.PWD);
    // On a terminal, curl shows no meter.
    writeFileSync(join(this.#home, ".curlrc"), "no-progress-meter\n");
    if (!wholeText.includes("examples/")) return;
    for (const file of new Bun.Glob("examples/**").scanSync(ROOT)) this.file({ file, text: textOf(file) });
  }

  file({ file, text }) {
    addFile(join(this.#env.PWD, file), this.#moved(text).split("\n").slice(0, -1));
  }

  async sql({ place, text, answer }) {
    await this.#needServer();
    const accept = answer?.language === "csv" ? "text/csv" : "application/json";
    const response = await this.#post(`/sessions/${await this.#sessionId()}/sql`, this.#moved(text), accept);
    const body = await response.text();
    const { results, error } = response.ok && accept === "text/csv" ? {} : JSON.parse(body);
    expect(error !== undefined, `${place}: ${body}`).toBe(answer?.language === "error");
    if (answer) this.#expectShown(error?.message ?? results?.at(-1).rows[0][0] ?? body, answer.text, place);
  }

  psql({ place, text, isForPostgres }) {
    const server = isForPostgres
      ? `postgres:postgres@127.0.0.1:${PEERS.postgres}`
      : `127.0.0.1:${OWN_PORTS.pg}/default_catalog`;
    return this.#command({ line: `psql postgresql://${server} -v ON_ERROR_STOP=1 <<'END'\n${text}END` }, place);
  }

  async commands({ place, text, hasOutput }) {
    for (const command of commandsOf(text, hasOutput)) await this.#command(command, place);
  }

  async #command({ line, shown }, place) {
    if (OPENS_DATA.test(line) && !this.#env.MTBIN_URL && !this.#server?.isTyped) await this.#stopServer();
    const { code, output } = await (STARTS_SERVER.test(line) ? this.#serve(line, true) : this.#run(line));
    if (shown?.trim()) this.#expectShown(output, shown, `${place}: ${line}`);
    else expect(code, `${place}: ${line}\n${output}`).toBe(0);
  }

  async #run(line) {
    if (USES_SERVER.test(line) || this.#env.MTBIN_URL) await this.#needServer();
    const saved = join(this.#home, "variables");
    const shell = this.#bash(`trap 'env -0 > ${saved}' EXIT\n${line}`);
    const code = await shell.exited;
    const variables = readFileSync(saved, "utf8").split("\0").slice(0, -1);
    this.#env = Object.fromEntries(variables.map((variable) => variable.split(/=(.*)/s, 2)));
    return { code, output: shell.stdout };
  }

  #bash(script) {
    const options = { folder: this.#env.PWD, binary: "bash", env: this.#env };
    return Process.forTest(["-o", "pipefail", "-c", `exec 2>&1\n${this.#moved(script)}`], options);
  }

  async #needServer() {
    if (this.#server) return;
    const { code, output } = await this.#serve(`mtbin serve${this.#usesPostgresPort ? " --pg-port 5433" : ""}`, false);
    expect(code, output).toBe(0);
  }

  /** Returns once the server listens, or has refused to. */
  async #serve(line, isTyped) {
    await this.#stopServer();
    const shell = this.#bash(`exec env ${line.replace(/\s*&?\s*(#.*)?$/, "")}`);
    const serving = () => /mtbin is serving (.*) at (\S+)\n/.exec(shell.stdout);
    await until(() => serving() || shell.child.exitCode !== null);
    if (!serving()) return { code: await shell.exited, output: shell.stdout };
    const [, data, url] = serving();
    this.#server = { shell, data, url, isTyped };
    return { code: 0, output: shell.stdout };
  }

  async #stopServer(signal) {
    await this.#server?.shell.stop(signal);
    this.#server = this.#session = undefined;
  }

  [Symbol.asyncDispose]() {
    return this.#stopServer("SIGKILL");
  }

  /** The first CREATE USER leaves it for whoever runs the server. */
  get #token() {
    const path = join(this.#server.data, "admin.token");
    return existsSync(path) ? readFileSync(path, "utf8").trim() : undefined;
  }

  /** A session belongs to the token that opened it. */
  async #sessionId() {
    if (!this.#session || this.#session.token !== this.#token)
      this.#session = { token: this.#token, ...(await (await this.#post("/sessions")).json()) };
    return this.#session.id;
  }

  #post(path, body, accept = "application/json") {
    const headers = { Accept: accept, ...(this.#token && { Authorization: `Bearer ${this.#token}` }) };
    return fetch(this.#server.url + path, { method: "POST", body, headers, proxy: false });
  }

  /** The text with this test's ports in place of the manual's. */
  #moved(text) {
    return text.replace(PORT, (port, at) => {
      const usual = Object.entries({ ...OWN_PORTS, ...PEERS }).find(([, number]) => number === Number(port));
      return this.#ports[BEFORE_FLINK.test(text.slice(0, at)) ? "flink" : usual?.[0]] ?? port;
    });
  }

  #expectShown(given, shown, place) {
    const [actual, expected] = [given, this.#moved(shown)].map((text) => text.replace(/[ \r]+$/gm, "").trimEnd());
    const pattern = new RegExp(`^${expected.split("…").map(RegExp.escape).join(".*")}$`, "s");
    expect(pattern.test(actual) ? expected : actual, place).toBe(expected);
  }
}

function commandsOf(text, hasOutput) {
  const commands = [];
  for (const line of text.split("\n").slice(0, -1)) {
    const last = commands.at(-1);
    if (last && !last.shown && isUnfinished(last.line)) last.line += `\n${line}`;
    else if (!hasOutput || line.startsWith("$ ")) commands.push({ line: line.replace(/^\$ /, ""), shown: "" });
    else last.shown += `${line}\n`;
  }
  return commands;
}

/** bash complains of an open quote, a pipe that leads nowhere, or a here-document with no end. */
function isUnfinished(line) {
  return line.endsWith("\\") || Bun.spawnSync(["bash", "-n", "-c", line]).stderr.length > 0;
}
