/**
 * What has been run in the shell. The file has a line for each entry, in which a carriage return stands for a line
 * break. A shell works without the file, so a failure is passed over.
 */
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { scriptWithoutSecrets } from "../../../runtime/engine.ts";

const KEPT_ENTRIES = 1000;
/** An entry that may hold a credential stays out of the file. */
const SECRET_WORDS = /password|secret|token|jaas|user-info/i;
const PRIVATE = { mode: 0o600 };

export class History {
  readonly #path = join(homedir(), ".mtbin_history");
  /** Oldest first. */
  readonly entries: string[] = [];

  constructor() {
    try {
      const lines = readFileSync(this.#path, "utf8").split("\n").filter(Boolean);
      const kept = lines.slice(-KEPT_ENTRIES);
      this.entries = kept.map((line) => line.replaceAll("\r", "\n"));
      if (lines.length > 2 * KEPT_ENTRIES) writeFileSync(this.#path, `${kept.join("\n")}\n`, PRIVATE);
    } catch {}
  }

  /** Appends, so that shells which are open together keep each other's entries. */
  add(entry: string): void {
    if (entry.trim() === "" || entry === this.entries.at(-1)) return;
    this.entries.push(entry);
    if (SECRET_WORDS.test(entry) || scriptWithoutSecrets(entry) !== entry) return;
    try {
      appendFileSync(this.#path, `${entry.replaceAll("\n", "\r")}\n`, PRIVATE);
    } catch {}
  }

  /** The index of the newest entry before `end` that holds the text, or -1. */
  search(text: string, end: number): number {
    return this.entries.slice(0, end).findLastIndex((entry) => entry.toLowerCase().includes(text.toLowerCase()));
  }
}
