import { chmodSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../../core/errors.ts";
import type { Log } from "../system/log.ts";

const OWN_ENTRY =
  /^(?:catalog\.sqlite.*|mtbin\.(?:last-commit|restored-from)|lock(?:-journal)?|admin\.token|tables|state|tmp)$/;
const OWNER_BITS = 0o700;
const STICKY_BIT = 0o1000;

/**
 * Closes mtbin's files to other users, whatever the umask and whoever made the directory. The directory itself is closed
 * too, unless it has other uses, as with `--data .`.
 */
export function makePrivate(dataDirectory: string, log: Log): void {
  const close = (path: string): void => {
    try {
      const { mode } = statSync(path);
      if (mode & 0o077 && !(mode & STICKY_BIT)) chmodSync(path, mode & OWNER_BITS);
    } catch (error) {
      log("warning", `Other users may be able to read ${path}: ${messageOf(error)}`);
    }
  };
  if (process.platform === "win32") return;
  const entries = readdirSync(dataDirectory);
  const own = entries.filter((name) => OWN_ENTRY.test(name));
  // What is spilled is private by itself, and the folder may be the user's.
  for (const name of own) if (name !== "tmp") close(join(dataDirectory, name));
  if (own.length === entries.length) close(dataDirectory);
}
