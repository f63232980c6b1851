/** The interactive form of `mtbin sql`. */
import { isComplete } from "../../runtime/engine.ts";
import { LineEditor } from "./line-editor.ts";
import { describeError, OutputClosed, report } from "./terminal.ts";

const PROMPT = "mtbin> ";
const CONTINUATION = "    -> ";
const HELP = `End a statement with ';'. Ctrl-C cancels it, and Ctrl-D or 'quit' leaves.
Try SHOW TABLES; SHOW MATERIALIZED TABLES; DESCRIBE t; or FLUSH; to wait until the tables are up to date.
`;

export async function shell(
  run: (script: string, signal: AbortSignal) => Promise<void>,
  stop: AbortSignal,
): Promise<void> {
  using editor = new LineEditor(stop);
  process.stderr.write(HELP);
  for (let script = await readScript(editor); script !== undefined; script = await readScript(editor)) {
    const signal = AbortSignal.any([stop, editor.cancelled]);
    try {
      await run(script, signal);
    } catch (error) {
      if (error instanceof OutputClosed) throw error;
      report("error", signal.aborted ? "Cancelled." : describeError(error));
    }
  }
  process.stderr.write("\n");
}

/** Lines up to one that ends a statement. Undefined when the user leaves. */
async function readScript(editor: LineEditor): Promise<string | undefined> {
  let script = "";
  while (!isComplete(script)) {
    const input = await editor.read(script === "" ? PROMPT : CONTINUATION);
    if (input === "ended") return undefined;
    if (input === "cancelled") {
      script = "";
      continue;
    }
    const command = script === "" ? input.line.replace(";", "").trim().toLowerCase() : undefined;
    if (command === "quit" || command === "exit") return undefined;
    if (command === "help") process.stderr.write(HELP);
    else if (command !== "") script += `${input.line}\n`;
  }
  return script;
}
