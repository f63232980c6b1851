import { expect, test } from "bun:test";
import { randomFillSync } from "node:crypto";
import { mkdtempDisposableSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { systemDisk } from "../../../runtime/system/disk.ts";

test("a cold file has all its bytes, wherever they start in memory and however they end", async () => {
  using folder = mkdtempDisposableSync(join(tmpdir(), "mtbin-"));
  const memory = randomFillSync(new Uint8Array(new WebAssembly.Memory({ initial: 32 }).buffer));
  for (const bytes of [memory, memory.subarray(0, -7), memory.subarray(3), memory.subarray(0, 100)]) {
    const path = join(folder.path, String(bytes.length));
    await systemDisk.writeInBackground(path, bytes, "cold");
    expect(Buffer.compare(systemDisk.read(path), bytes)).toBe(0);
  }
});
