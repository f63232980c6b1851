/** The keys that are pressed, in order. They wait here while a statement runs, except Ctrl-C, which acts at once. */
import { emitKeypressEvents, type Key } from "node:readline";
import { canRedraw } from "../terminal/terminal.ts";

export interface Press {
  /** Such as `left`, `ctrl-a` or `alt-return`; `text` for what is typed or pasted. */
  readonly name: string;
  readonly text: string;
}

export class Keyboard implements Disposable {
  #waiting: Press[] = [];
  /** Set between the marks that a terminal puts around a paste. */
  #pasted: string | undefined;
  #lastSequence = "";
  #isOpen = true;
  #wake = (): void => {};
  #cancel = new AbortController();

  constructor(stop: AbortSignal) {
    const close = (): void => {
      this.#isOpen = false;
      this.#wake();
    };
    if (stop.aborted) close();
    stop.addEventListener("abort", close);
    emitKeypressEvents(process.stdin);
    process.stdin
      .on("keypress", (_, key: Key) => this.#take(key))
      .on("end", close)
      .on("error", close);
    capture(true);
  }

  /** Aborts at the next Ctrl-C. */
  get cancelled(): AbortSignal {
    return this.#cancel.signal;
  }

  get hasMore(): boolean {
    return this.#waiting.length > 0;
  }

  /** Undefined when the terminal has gone, or the process is to stop. */
  async next(): Promise<Press | undefined> {
    while (this.#isOpen && !this.hasMore) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.#isOpen ? this.#waiting.shift() : undefined;
  }

  /** A Ctrl-C that was pressed while a statement ran has done its work. */
  forgetCancel(): void {
    if (this.#waiting[0]?.name === "ctrl-c") this.#waiting.shift();
  }

  /** Gives the terminal back until `fg`. */
  suspend(): void {
    if (process.platform === "win32") return;
    capture(false);
    process.kill(0, "SIGTSTP");
    capture(true);
  }

  [Symbol.dispose](): void {
    capture(false);
    process.stdin.pause();
  }

  #take({ name = "", sequence = "", ctrl, meta }: Key): void {
    const endsCrLf = this.#lastSequence === "\r" && sequence === "\n";
    this.#lastSequence = sequence;
    if (endsCrLf) return;
    if (ctrl && name === "c") this.#interrupt();
    else if (name === "paste-start") this.#pasted = "";
    else if (name === "paste-end") {
      this.#waiting.push({ name: "text", text: this.#pasted ?? "" });
      this.#pasted = undefined;
    } else if (this.#pasted !== undefined) this.#pasted += sequence === "\r" ? "\n" : sequence;
    else if (/^\P{Cc}+$/u.test(sequence)) this.#waiting.push({ name: "text", text: sequence });
    else this.#waiting.push({ name: `${ctrl ? "ctrl-" : meta ? "alt-" : ""}${name}`, text: "" });
    this.#wake();
  }

  /** Drops what was typed ahead too, as the rest of a script must not run without its beginning. */
  #interrupt(): void {
    this.#waiting = [{ name: "ctrl-c", text: "" }];
    this.#pasted = undefined;
    this.#cancel.abort();
    this.#cancel = new AbortController();
  }
}

/** Takes each key as it comes, and has pastes marked. */
function capture(isOn: boolean): void {
  process.stdin.setRawMode(isOn);
  if (canRedraw(process.stderr)) process.stderr.write(isOn ? "\x1b[?2004h" : "\x1b[?2004l");
}
