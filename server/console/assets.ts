/** The console's files by name. It is imported on demand, so a server that nobody looks at never reads them. */
import { bundleConsole, type ConsoleBundle } from "./bundle.ts";
import icon from "./icon.svg" with { type: "text" };

/** Defined by the build. */
declare const CONSOLE_BUNDLE: ConsoleBundle | undefined;

const { script, styles } = typeof CONSOLE_BUNDLE === "undefined" ? await bundleConsole() : CONSOLE_BUNDLE;

export const ASSETS: ReadonlyMap<string, { readonly type: string; readonly text: string }> = new Map([
  ["main.js", { type: "text/javascript; charset=utf-8", text: script }],
  ["main.css", { type: "text/css; charset=utf-8", text: styles }],
  ["icon.svg", { type: "image/svg+xml", text: icon }],
]);
