/** Runs `main.ts`. It is a process, since nothing can stop a thread that is inside WebAssembly. */
import { devNull } from "node:os";
import process from "node:process";
import { RUNTIME_SETTINGS } from "../../../bin/runtime-settings.mjs";
import type { Listing } from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";
import { FieldReader, message } from "../wire/fields.ts";
import { type Frame, framesOf } from "../wire/frames.ts";
import { Mirror, setupFor } from "./mirror.ts";

/** The hidden command of the executable that runs it. */
const COMMAND = "postgres-catalog";
/** PGlite loses some of its stack at each error, and has none left after about 1,700. */
const MOST_FAILURES = 200;
const STACK_EXHAUSTED = "54001";

export class Backend {
  readonly #child: Bun.Subprocess;
  #answer: PromiseWithResolvers<Uint8Array> | undefined;
  readonly #life = new AbortController();
  readonly #mirror: Mirror;
  #isSetUp = false;
  #failures = 0;

  constructor(private readonly user: string) {
    this.#mirror = new Mirror(user);
    const script = Bun.isStandaloneExecutable
      ? []
      : [
          "--no-env-file",
          `--config=${devNull}`,
          "--no-install",
          Bun.fileURLToPath(new URL("../../main.ts", import.meta.url)),
        ];
    this.#child = Bun.spawn([process.execPath, ...script, COMMAND], {
      // It gets none of the server's secrets, and does not outlive a server that is killed.
      env: { ...RUNTIME_SETTINGS, BUN_FEATURE_FLAG_NO_ORPHANS: "1" },
      stdio: ["ignore", "ignore", "inherit"],
      ipc: (answer: Uint8Array) => this.#answer?.resolve(answer),
      onExit: () => this.end(new PostgresError({ code: "54000" }, "The query of the catalog needed too much memory.")),
    });
  }

  get hasEnded(): boolean {
    return this.#life.signal.aborted;
  }

  /** Makes its tables those of the listing. One that Postgres cannot hold, as for too many columns, is left out. */
  async show(listing: Listing): Promise<void> {
    const { drops, creations } = this.#mirror.changesFor(listing);
    const required = [...(this.#isSetUp ? [] : setupFor(this.user)), ...drops];
    try {
      if (required.length > 0) await this.ask([script(required.join(";"))]);
    } catch (error) {
      // It may still hold what its user may no longer see.
      this.end(error);
      throw error;
    }
    this.#isSetUp = true;
    if (creations.length > 0) await this.#exchange(creations.map(script));
  }

  /** Sends messages, and returns all their answers or throws the first error. One call must be over before the next. */
  async ask(messages: readonly Uint8Array[]): Promise<Frame[]> {
    const answers = await this.#exchange(messages);
    const failure = answers.find(({ tag }) => tag === "E");
    if (!failure) return answers;
    const error = errorOf(failure);
    if (++this.#failures >= MOST_FAILURES || error.sqlState === STACK_EXHAUSTED) this.end(error);
    throw error;
  }

  async #exchange(messages: readonly Uint8Array[]): Promise<Frame[]> {
    this.#life.signal.throwIfAborted();
    this.#answer = Promise.withResolvers();
    this.#child.send(Buffer.concat(messages));
    return [...framesOf(await this.#answer.promise)];
  }

  /** The exchange in hand, and any later one, fails for this reason. */
  end(reason: unknown): void {
    this.#life.abort(reason);
    this.#child.kill("SIGKILL");
    this.#answer?.reject(reason);
  }
}

export function script(text: string): Buffer {
  return message("Q", [text]);
}

/** Of an error or a notice. */
export function errorOf({ body }: Frame): PostgresError {
  const fields = new FieldReader(body);
  const report = new Map<string, string>();
  for (let field = fields.text(); field !== ""; field = fields.text()) report.set(field[0], field.slice(1));
  return new PostgresError({ code: report.get("C") as string }, report.get("M") as string);
}
