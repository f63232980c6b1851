/** The shell's history, a line of the file for each line typed. A shell works without it, so a failure is passed over. */
import { readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

const SECRET_WORDS = ["password", "secret", "token", "jaas", "user-info"];

const path = (): string => join(homedir(), ".mtbin_history");

/** Newest first. */
export function loadHistory(): string[] {
  try {
    return readFileSync(path(), "utf8").split("\n").filter(Boolean).reverse();
  } catch {
    return [];
  }
}

/** Leaves out the lines that may hold a credential. */
export function saveHistory(newestFirst: readonly string[]): void {
  const kept = newestFirst.filter((line) => !SECRET_WORDS.some((word) => line.toLowerCase().includes(word)));
  try {
    writeFileSync(path(), `${kept.reverse().join("\n")}\n`, { mode: 0o600 });
  } catch {}
}
