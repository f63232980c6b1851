/** The interactive form of `mtbin sql`. */
import { isComplete } from "../../../runtime/engine.ts";
import type { ClientSession } from "../../client/client.ts";
import { describeError, elapsed, OutputClosed, report } from "../terminal/terminal.ts";
import { Keyboard } from "./keyboard.ts";
import { LineEditor } from "./line-editor.ts";

const GREETING = "End a statement with ';'. Tab completes, Ctrl-C cancels, Ctrl-D leaves, and 'help' tells more.\n";
const HELP = `SHOW TABLES;  SHOW MATERIALIZED TABLES;  DESCRIBE t;   See what there is
WATCH SELECT …;                                        Keep a result live, until Ctrl-C
FLUSH;                                                 Wait until the tables are up to date

Tab         Complete a keyword, a table, a column or a function
Up, Down    Move between lines, or recall a statement
Ctrl-R      Search the history
Alt-Enter   Start a new line, even after a ';'
Ctrl-C      Cancel the statement that is running or being typed
Ctrl-D      Leave, as 'quit' does
`;
const COMMANDS = ["", "help", "quit", "exit"];

export async function shell(
  session: ClientSession,
  run: (script: string, signal: AbortSignal) => Promise<void>,
  stop: AbortSignal,
): Promise<void> {
  using keyboard = new Keyboard(stop);
  const nextSignal = (): AbortSignal => AbortSignal.any([stop, keyboard.cancelled]);
  const editor = new LineEditor(keyboard, {
    isFinished: (text) => commandOf(text) !== undefined || isComplete(text),
    complete: async (text, position) => session.complete(text, position, nextSignal()),
  });
  process.stderr.write(GREETING);
  for (let script = await editor.read(); script !== undefined; script = await editor.read()) {
    const command = commandOf(script);
    if (command === "quit" || command === "exit") return;
    if (command === "help") process.stderr.write(HELP);
    if (command !== undefined) continue;
    const [signal, startedMs] = [nextSignal(), performance.now()];
    try {
      await run(script, signal);
      process.stderr.write(`Time: ${elapsed(startedMs)}\n`);
    } catch (error) {
      if (error instanceof OutputClosed) throw error;
      if (signal.aborted) process.stderr.write(`Cancelled after ${elapsed(startedMs)}.\n`);
      else report("error", describeError(error));
    }
  }
}

function commandOf(text: string): string | undefined {
  const word = text.replace(";", "").trim().toLowerCase();
  return COMMANDS.includes(word) ? word : undefined;
}
