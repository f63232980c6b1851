/** CodeMirror, set up for SQL that a server completes and checks. */
import {
  acceptCompletion,
  autocompletion,
  type CompletionSource,
  moveCompletionSelection,
  selectedCompletionIndex,
} from "@codemirror/autocomplete";
import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import type { Text } from "@codemirror/state";
import { drawSelection, EditorView, highlightActiveLine, keymap, lineNumbers, placeholder } from "@codemirror/view";
import type { ErrorBody } from "../data/api.ts";
import { draft } from "./draft.ts";
import { flinkSql, highlighter } from "./language.ts";
import type { EditorSession } from "./session.ts";

const WORD = /[\p{L}\p{N}_$]+/u;

/** What is to be run, and where it stood. */
export interface Script {
  readonly sql: string;
  readonly from: number;
  readonly within: Text;
}

export class SqlEditor {
  readonly #view: EditorView;

  constructor(parent: HTMLElement, doc: string, session: EditorSession, run: (follow: boolean) => void) {
    const runKey = (key: string, follow: boolean) => ({
      key,
      run: () => {
        run(follow);
        return true;
      },
    });
    const extensions = [
      EditorView.cspNonce.of(document.querySelector<HTMLElement>("link[nonce]")?.nonce ?? ""),
      EditorView.contentAttributes.of({ "aria-label": "SQL" }),
      EditorView.updateListener.of(({ docChanged, state }) => docChanged && draft.set(state.doc.toString())),
      EditorView.domEventHandlers({ beforeinput: typeOverSelection }),
      EditorView.lineWrapping,
      lineNumbers(),
      history(),
      drawSelection(),
      highlightActiveLine(),
      bracketMatching(),
      placeholder("SHOW MATERIALIZED TABLES;"),
      flinkSql,
      syntaxHighlighting(highlighter),
      // Nothing is chosen until the user chooses, so that Enter after a whole word starts a new line.
      autocompletion({ override: [completionsFrom(session)], icons: false, selectOnOpen: false }),
      // With nothing to complete, Tab leaves the editor.
      keymap.of([runKey("Mod-Enter", false), runKey("Shift-Mod-Enter", true), { key: "Tab", run: acceptFirst }]),
      keymap.of([...defaultKeymap, ...historyKeymap]),
    ];
    this.#view = new EditorView({ parent, doc, extensions });
  }

  /** The selection, or with none the whole text. */
  script(): Script {
    const { selection, doc } = this.#view.state;
    const { from, to } = selection.main.empty ? { from: 0, to: doc.length } : selection.main;
    return { sql: doc.sliceString(from, to), from, within: doc };
  }

  append(sql: string): void {
    const { length } = this.#view.state.doc;
    const insert = length > 0 ? `\n\n${sql}` : sql;
    const end = length + insert.length;
    const selection = { anchor: length > 0 ? end - sql.length : end, head: end };
    this.#view.dispatch({ changes: { from: length, insert }, selection, scrollIntoView: true });
  }

  /** Underlines the word at which the script failed, unless it has been edited since. Returns its line. */
  mark({ sql, from: start, within }: Script, { message, line, column }: ErrorBody): number | undefined {
    const { state } = this.#view;
    if (line === undefined || column === undefined || state.doc !== within) return undefined;
    const lines = sql.split("\n").slice(0, line);
    const before = [...lines.slice(0, -1), [...(lines.at(-1) ?? "")].slice(0, column - 1).join("")].join("\n");
    const from = start + before.length;
    const to = Math.max(state.wordAt(from)?.to ?? 0, Math.min(from + 1, state.doc.length));
    const effects = EditorView.scrollIntoView(from);
    this.#view.dispatch(setDiagnostics(state, [{ from, to, severity: "error", message }]), { effects });
    return state.doc.lineAt(from).number;
  }

  unmark(): void {
    this.#view.dispatch(setDiagnostics(this.#view.state, []));
  }

  focus(): void {
    this.#view.focus();
  }

  destroy(): void {
    this.#view.destroy();
  }
}

/** Chromium would give the new text the old one's colour in an inline style, which the page's policy refuses. */
function typeOverSelection({ inputType, data }: InputEvent, view: EditorView): boolean {
  if (inputType !== "insertText" || !data || view.state.selection.main.empty) return false;
  view.dispatch(view.state.replaceSelection(data), { userEvent: "input.type", scrollIntoView: true });
  return true;
}

function acceptFirst(view: EditorView): boolean {
  if (selectedCompletionIndex(view.state) === null) moveCompletionSelection(true)(view);
  return acceptCompletion(view);
}

function completionsFrom(session: EditorSession): CompletionSource {
  return async (context) => {
    if (!context.explicit && !context.matchBefore(WORD) && !context.matchBefore(/[.`]/)) return null;
    const stop = new AbortController();
    context.addEventListener("abort", () => stop.abort(), { onDocChange: true });
    // Typing goes on without completion, and a run tells what is wrong with the connection.
    const found = await session.complete(context.state.doc.toString(), context.pos, stop.signal).catch(() => null);
    if (!found) return null;
    const options = found.candidates.map(({ text, kind, detail }) => ({ label: text, detail: detail ?? kind }));
    return { from: found.from, to: found.to, options, filter: false };
  };
}
