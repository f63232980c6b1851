import { UserError } from "../../../../core/errors.ts";
import type { Sink } from "../../connector/sink.ts";
import { checkSparesDataDirectory, provideFolder } from "../../folders/roots.ts";
import { unwritable } from "../../stores/paths.ts";
import { withStore } from "../../stores/registry.ts";
import { fileSettingsOf } from "../table/settings.ts";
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
    await explained(path, () => provideFolder(withStore(context, table.options).store, path));
  },

  async open(request, context) {
    const settings = fileSettingsOf(request.table);
    const { path } = settings;
    const files = withStore(context, request.table.options);
    if (request.overwrite) checkSparesDataDirectory(files, path);
    const writer = await explained(path, () => FileWriter.open(settings, request, files));
    return {
      isAhead: writer.isAhead,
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
