/** The engines that tests run on, in a temporary folder that goes with them. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ControllerKind } from "./jobs/controller/controller.ts";
import { closeParts, type EngineOptions, openCopy, openParts } from "./lifecycle.ts";
import type { RemoteEngine } from "./services/remote-engine.ts";
import { systemDisk } from "./system/disk.ts";
import type { TestEngines } from "./testing/runner.ts";

export type ScratchOptions = Pick<EngineOptions, "workingDirectory" | "settings" | "limits" | "functions" | "enricher">;

export async function openScratchEngines(
  options: ScratchOptions,
  remote: RemoteEngine<ControllerKind>,
): Promise<TestEngines & Disposable> {
  using held = new DisposableStack();
  const remove = (folder: string): void => rmSync(folder, { recursive: true, force: true });
  const root = held.adopt(mkdtempSync(join(tmpdir(), "mtbin-scratch-")), remove);
  const blank = held.use(await openCopy({ ...options, dataDirectory: join(root, "blank") }, remote));
  const openScratch: TestEngines["openScratch"] = async (runsUserCode) => {
    const dataDirectory = mkdtempSync(join(root, "data-"));
    // An engine that is given a disk starts no threads.
    const disk = runsUserCode || options.functions ? undefined : systemDisk;
    const parts = await openParts({ ...options, dataDirectory, disk, avoidsDuckDb: true }, remote);
    return { ...parts, [Symbol.asyncDispose]: () => closeParts(parts).finally(() => remove(dataDirectory)) };
  };
  const kept = held.move();
  return { blank, openScratch, [Symbol.dispose]: () => kept.dispose() };
}
