import { UserError } from "../../../../core/errors.ts";
import type { Sink } from "../../connector/sink.ts";
import { contains, resolveUserPath, unwritable } from "../../stores/paths.ts";
import { fileSettingsOf } from "../table/settings.ts";
import { provideFolder } from "./table-folder.ts";
import { FileWriter } from "./writer.ts";

export const filesystemSink: Sink = {
  describe(table) {
    const { format, storedFields, warnings } = fileSettingsOf(table);
    if (storedFields.length === 0) {
      throw new UserError(
        `Cannot write to ${table.name}: all its columns are partition columns, so its files would have none.`,
      );
    }
    if (format.kind === "row") format.encoder("file");
    const takes = format.kind === "row" && format.isChangelog ? "retract" : "append";
    return { takes, metadata: {}, canOverwrite: true, needsVersions: false, warnings };
  },

  async provide(table, context) {
    const { path } = fileSettingsOf(table);
    await explained(path, async () => provideFolder(path, context));
  },

  async open(request, context) {
    const settings = fileSettingsOf(request.table);
    const { path } = settings;
    const resolve = (given: string): string =>
      resolveUserPath(given, { ...context.paths, allowed: null }, context.disk);
    if (request.overwrite && contains(resolve(path), resolve(context.paths.dataDirectory))) {
      throw new UserError(`Cannot overwrite '${path}': the data directory is inside it.`);
    }
    const writer = await explained(path, () => FileWriter.open(settings, request, context));
    return {
      write: (batch) => explained(path, () => writer.write(batch)),
      prepare: (commit) => explained(path, () => writer.prepare(commit)),
      complete: () => explained(path, () => writer.complete()),
      nextTimerMs: () => writer.nextTimerMs(),
      close: () => writer.close(),
    };
  },
};

async function explained<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw unwritable(path, error);
  }
}
