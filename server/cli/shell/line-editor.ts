/**
 * Reads a script that may span lines, all of which stay editable until it is run. `node:readline` edits only one.
 * It writes to standard error, so results can be redirected.
 */
import type { Completion } from "../../../runtime/engine.ts";
import { clipped, frameSize, showFrame } from "../terminal/frame.ts";
import { canRedraw, printable } from "../terminal/terminal.ts";
import { applyCompletion } from "./completion.ts";
import { Draft, type Prompts } from "./draft.ts";
import { History } from "./history.ts";
import type { Keyboard, Press } from "./keyboard.ts";

type Place = "previous" | "next" | "wordStart" | "wordEnd" | "lineStart" | "lineEnd";

const PROMPTS: Prompts = ["mtbin> ", "    -> "];

/** Where each key moves the cursor to. */
const MOVES: Readonly<Record<string, Place>> = {
  left: "previous",
  "ctrl-b": "previous",
  right: "next",
  "ctrl-f": "next",
  "ctrl-left": "wordStart",
  "alt-left": "wordStart",
  "alt-b": "wordStart",
  "ctrl-right": "wordEnd",
  "alt-right": "wordEnd",
  "alt-f": "wordEnd",
  home: "lineStart",
  "ctrl-a": "lineStart",
  end: "lineEnd",
  "ctrl-e": "lineEnd",
};
/** How far each key deletes. */
const DELETIONS: Readonly<Record<string, Place>> = { backspace: "previous", delete: "next", "ctrl-d": "next" };
/** The same for those whose text Ctrl-Y brings back. */
const CUTS: Readonly<Record<string, Place>> = {
  "ctrl-w": "wordStart",
  "alt-backspace": "wordStart",
  "alt-d": "wordEnd",
  "ctrl-u": "lineStart",
  "ctrl-k": "lineEnd",
};

export interface Language {
  /** Whether Enter runs the text, rather than start another line. */
  isFinished(text: string): boolean;
  complete(text: string, position: number): Promise<Completion>;
}

export class LineEditor {
  readonly #history = new History();
  readonly #draft = new Draft();
  /** The entry of the history that is shown, and what had been typed before it was recalled. */
  #recalled: { readonly index: number; readonly typed: string } | undefined;
  /** What Ctrl-R is looking for. */
  #sought: string | undefined;
  #cut = "";
  /** Shown under the text until the next key. */
  #hints: readonly string[] = [];
  /** What a terminal that cannot redraw has been sent. */
  #echoed = "";

  constructor(
    private readonly keyboard: Keyboard,
    private readonly language: Language,
  ) {}

  /** Undefined when the user leaves. */
  async read(): Promise<string | undefined> {
    const draft = this.#draft;
    this.keyboard.forgetCancel();
    for (;;) {
      if (!this.keyboard.hasMore) this.#draw();
      const press = await this.keyboard.next();
      this.#hints = [];
      if (!press || (press.name === "ctrl-d" && draft.text === "")) return void this.#finish("");
      if (this.#searches(press)) continue;
      if (press.name === "ctrl-c") this.#finish("^C");
      else if ((press.name === "return" || press.name === "enter") && this.language.isFinished(draft.text)) {
        this.#history.add(draft.text.trimEnd());
        return this.#finish("");
      } else await this.#edit(press);
    }
  }

  async #edit({ name, text }: Press): Promise<void> {
    const draft = this.#draft;
    if (name === "text") draft.insert(text);
    else if (name in MOVES) draft.cursor = draft[MOVES[name]];
    else if (name in DELETIONS) draft.replace(draft[DELETIONS[name]], "");
    else if (name in CUTS) this.#cut = draft.replace(draft[CUTS[name]], "") || this.#cut;
    else if (name === "ctrl-y") draft.insert(this.#cut);
    else if (name.endsWith("return") || name.endsWith("enter")) draft.insert("\n");
    else if (name === "up" || name === "ctrl-p") this.#moveOrRecall("above");
    else if (name === "down" || name === "ctrl-n") this.#moveOrRecall("below");
    else if (name === "tab") await this.#complete();
    else if (name === "ctrl-l" || name === "ctrl-z") {
      showFrame(undefined);
      if (name === "ctrl-z") this.keyboard.suspend();
      else if (canRedraw(process.stderr)) process.stderr.write("\x1b[H\x1b[2J");
    }
  }

  /** An entry that is just as it was recalled is passed in one step, however many lines it has, unless the cursor has moved. */
  #moveOrRecall(direction: "above" | "below"): void {
    const draft = this.#draft;
    const { entries } = this.#history;
    const index = this.#recalled?.index ?? entries.length;
    const isUntouched = draft.text === entries[index] && draft.cursor === draft.text.length;
    const place = isUntouched ? undefined : draft.beside(direction);
    if (place === undefined) this.#recall(direction === "above" ? index - 1 : index + 1);
    else draft.cursor = place;
  }

  /** Past the newest entry is what was being typed. */
  #recall(index: number): void {
    const { entries } = this.#history;
    if (index < 0 || index > entries.length) return;
    const typed = this.#recalled?.typed ?? this.#draft.text;
    this.#recalled = index < entries.length ? { index, typed } : undefined;
    this.#draft.set(entries[index] ?? typed);
  }

  /** Takes the key if it is part of a search through the history. Any other ends the search, and acts on what it found. */
  #searches({ name, text }: Press): boolean {
    const before = this.#sought;
    const continues = before !== undefined && (name === "text" || name === "backspace");
    this.#sought = undefined;
    if (name !== "ctrl-r" && !continues) return false;
    const sought = name === "backspace" ? [...(before ?? "")].slice(0, -1).join("") : (before ?? "") + text;
    const end = name === "ctrl-r" ? (this.#recalled?.index ?? Infinity) : Infinity;
    const index = this.#history.search(sought, end);
    if (sought !== "") this.#recall(index);
    this.#sought = sought;
    this.#hints = [`${index < 0 ? "Not in the history" : "Search the history"}: ${sought}`];
    return true;
  }

  async #complete(): Promise<void> {
    const draft = this.#draft;
    const isIndent = draft.text !== "" && draft.text.slice(draft.lineStart, draft.cursor).trim() === "";
    // A tab with keys behind it is part of a paste that the terminal did not mark.
    if (isIndent || this.keyboard.hasMore) return draft.insert("\t");
    // Typing goes on without completion, and the next statement tells what is wrong with the connection.
    const found = await this.language.complete(draft.text, draft.cursor).catch(() => undefined);
    if (found) this.#hints = applyCompletion(draft, found, frameSize().width);
  }

  #draw(): void {
    const { lines, cursor } = this.#draft.frame(PROMPTS, frameSize().width);
    const hints = this.#hints.map((hint) => clipped(printable(hint)));
    if (canRedraw(process.stderr)) showFrame({ lines: [...lines, ...hints], cursor });
    else this.#echo();
  }

  /** Writes what is new, or after a change the whole text again. */
  #echo(): void {
    const text = this.#draft.prompted(PROMPTS);
    process.stderr.write(text.startsWith(this.#echoed) ? text.slice(this.#echoed.length) : `\n${text}`);
    this.#echoed = text;
  }

  /** Leaves the text on the screen, and returns it. */
  #finish(mark: string): string {
    const { text } = this.#draft;
    showFrame(undefined);
    this.#echo();
    process.stderr.write(`${mark}\n`);
    this.#draft.set("");
    this.#echoed = "";
    this.#recalled = undefined;
    return text;
  }
}
