/** Turns `page/` into what a browser loads. The build does it once for the binary; from source, the first request does. */
import { join } from "node:path";

export interface ConsoleBundle {
  readonly script: string;
  readonly styles: string;
}

export async function bundleConsole(): Promise<ConsoleBundle> {
  const { outputs } = await Bun.build({
    entrypoints: [join(import.meta.dir, "page/main.tsx"), join(import.meta.dir, "page/styles/main.css")],
    target: "browser",
    minify: true,
    jsx: { runtime: "automatic", importSource: "preact", development: false },
  });
  const textOf = async (extension: string): Promise<string> => {
    const output = outputs.find(({ path }) => path.endsWith(extension));
    if (!output) throw new Error(`Bundling the console gave no ${extension} file`);
    return output.text();
  };
  return { script: await textOf(".js"), styles: await textOf(".css") };
}
