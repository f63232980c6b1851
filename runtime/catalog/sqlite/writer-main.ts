/** The entry point of the thread that writes the catalog. It loads none of the engine's other tasks. */
import { systemDisk } from "../../system/disk.ts";
import { serveTasks } from "../../workers/serve.ts";
import { createWriterTasks, type WriterSetup } from "./writer.ts";

serveTasks(async (setup: WriterSetup) => createWriterTasks(setup, systemDisk));
