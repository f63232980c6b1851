/** The commands and their flags. */
import { Command } from "commander";
import { version } from "../../package.json";
import { messageOf } from "../../runtime/engine.ts";
import { serve } from "./serve.ts";

export async function run(args: readonly string[]): Promise<number> {
  const program = new Command("mtbin").version(version);
  program
    .command("serve")
    .option("--data <dir>", "the data directory", "mtbin-data")
    .option("--host <host>", "the address to listen on", "127.0.0.1")
    .option("--port <port>", "the port to listen on", Number, 8083)
    .option("--allow-path <dir>", "a folder that SQL may name", (dir, dirs: string[]) => [...dirs, dir], [])
    .action(serve);
  try {
    await program.parseAsync(args, { from: "user" });
    return 0;
  } catch (error) {
    console.error(messageOf(error));
    return 1;
  }
}
