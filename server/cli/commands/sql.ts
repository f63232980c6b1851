/** `mtbin sql`. */

import { type Format, printResults, readingFor } from "../output/output.ts";
import { shell } from "../shell/shell.ts";
import { Progress } from "../terminal/progress.ts";
import { stopSignal } from "../terminal/signals.ts";
import { type ClientFlags, withClient } from "./connect.ts";
import { inFile, readScript } from "./script-file.ts";
import { type VariableFlags, variablesOf } from "./variables.ts";

export interface SqlFlags extends ClientFlags, VariableFlags {
  readonly execute?: string;
  readonly file?: string;
  readonly format: Format;
}

export async function sql(flags: SqlFlags): Promise<void> {
  const isInteractive = flags.execute === undefined && flags.file === undefined && process.stdin.isTTY;
  const script = isInteractive ? undefined : (flags.execute ?? (await readScript(flags.file ?? "-")));
  const variables = await variablesOf(flags);
  const stop = stopSignal();
  await withClient(flags, { signal: stop, flushes: true }, (client) => {
    const session = client.session();
    const progress = new Progress(client);
    const run = (text: string, signal: AbortSignal): Promise<void> =>
      progress.during(
        printResults(session.execute(text, { signal, variables, ...readingFor(flags.format) }), flags.format),
      );
    return script === undefined ? shell(session, run, stop) : inFile(flags.file, run(script, stop));
  });
}
