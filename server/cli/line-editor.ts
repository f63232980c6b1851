import { createInterface, type Interface } from "node:readline";
import { loadHistory, saveHistory } from "./history.ts";

const HISTORY_LINES = 1000;

/** Lines from the terminal, with editing and history. It writes to standard error, so results can be redirected. */
export class LineEditor implements Disposable {
  readonly #readline: Interface;
  /** Typed or pasted ahead of the prompt. */
  #waiting: string[] = [];
  #isOpen = true;
  #wake = (): void => {};
  #cancel = new AbortController();

  constructor(stop: AbortSignal) {
    const history = { history: loadHistory(), historySize: HISTORY_LINES };
    this.#readline = createInterface({ input: process.stdin, output: process.stderr, signal: stop, ...history })
      .on("history", saveHistory)
      .on("line", (line) => {
        this.#waiting.push(line);
        this.#wake();
      })
      .on("close", () => {
        this.#isOpen = false;
        this.#wake();
      })
      .on("SIGINT", () => this.#interrupt());
  }

  /** Aborts at the next Ctrl-C. */
  get cancelled(): AbortSignal {
    return this.#cancel.signal;
  }

  async read(prompt: string): Promise<{ readonly line: string } | "cancelled" | "ended"> {
    if (this.#waiting.length === 0 && this.#isOpen) {
      this.#readline.setPrompt(prompt);
      this.#readline.prompt(true);
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    const line = this.#waiting.shift();
    if (line !== undefined) return { line };
    return this.#isOpen ? "cancelled" : "ended";
  }

  [Symbol.dispose](): void {
    this.#readline.close();
  }

  /** Drops what was typed ahead too, as the rest of a pasted script must not run without its beginning. */
  #interrupt(): void {
    const { line } = this.#readline;
    this.#readline.write(null, { ctrl: true, name: "e" });
    this.#readline.write(null, { ctrl: true, name: "u" });
    process.stderr.write(`${line}^C\n`);
    this.#waiting = [];
    this.#cancel.abort();
    this.#cancel = new AbortController();
    this.#wake();
  }
}
