import { buildKernel } from "./build-kernel.ts";

await buildKernel();
