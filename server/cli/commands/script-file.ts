import { readFile } from "node:fs/promises";
import { messageOf, StatementError, UserError } from "../../../runtime/engine.ts";

/** The path `-` is standard input. */
export async function readScript(path: string): Promise<string> {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(await (path === "-" ? Bun.stdin.bytes() : readFile(path)));
  } catch (error) {
    const reason = error instanceof TypeError ? "it is not UTF-8 text." : messageOf(error);
    throw new UserError(`Cannot read ${path === "-" ? "standard input" : path}: ${reason}`);
  }
}

/** Makes the place of a mistake name the file. */
export async function inFile(path: string | undefined, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    throw error instanceof StatementError && path !== "-" ? Object.assign(error, { file: path }) : error;
  }
}
