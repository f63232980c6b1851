/** The machine's own Chromium, kept from the network. CHROMIUM names another. */
import { chromium } from "playwright-core";

const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function launchBrowser() {
  const executablePath = process.env.CHROMIUM ?? Bun.which("chromium") ?? Bun.which("chromium-browser");
  if (!executablePath) throw new Error("The console's tests need chromium on the PATH, or its path in CHROMIUM.");
  return chromium.launch({ executablePath, args: OFFLINE });
}
