/** Assembles the parts of an engine, starts them, and closes them again. */

import { resolve } from "node:path";
import { messageOf, UserError } from "../core/errors.ts";
import { readLimits, setLimits } from "../core/limits.ts";
import { setMemoryBudget } from "../core/memory.ts";
import { Access } from "./access/access.ts";
import { makePrivate } from "./access/private-directory.ts";
import { Catalog } from "./catalog/catalog.ts";
import { type CatalogFile, openCatalogCopy, openCatalogFile } from "./catalog/sqlite/catalog-file.ts";
import type { Options } from "./connectors/connector/connector.ts";
import type { Enricher } from "./ddl/materialized/enricher.ts";
import type { WorkerContext } from "./execution/io/context.ts";
import type { AnyUserFunction } from "./functions/define.ts";
import { loadFunctions } from "./functions/load.ts";
import type { CurrentBackup } from "./integrity/current-backup.ts";
import { repairOnDamage } from "./integrity/repair.ts";
import type { ControllerKind } from "./jobs/controller/controller.ts";
import { OutsideScheduler } from "./jobs/full/outside-scheduler.ts";
import { FolderClaims } from "./jobs/publish/folder-claims.ts";
import { Supervisor } from "./jobs/supervisor.ts";
import { FORMATS, finishMigration, pendingMigration } from "./migrations/formats.ts";
import type { Scheduler } from "./options/schedule.ts";
import { checkSetting } from "./options/settings.ts";
import { PlanCache } from "./planner/plan-cache.ts";
import { Changelogs } from "./services/changelogs.ts";
import type { RemoteEngine } from "./services/remote-engine.ts";
import type { Services } from "./services/services.ts";
import { Storage } from "./services/storage.ts";
import { Workers } from "./services/workers.ts";
import type { EngineParts } from "./statements/context/context.ts";
import { newStartId } from "./storage/directory/own-files.ts";
import { ResidentGroups } from "./storage/tables/resident-groups.ts";
import { type Clock, systemClock } from "./system/clock.ts";
import { type Disk, systemDisk } from "./system/disk.ts";
import { Lock } from "./system/locks.ts";
import type { Log } from "./system/log.ts";
import { readMemoryBudget } from "./system/memory.ts";

export interface EngineOptions {
  readonly dataDirectory: string;
  /** Relative paths start here. By default, the process's. */
  readonly workingDirectory?: string;
  /** The folders that SQL may name besides the working directory. Without it, any path can be reached. */
  readonly allowedPaths?: readonly string[];
  /** What every session starts with, as if by SET. */
  readonly settings?: Options;
  /** As for `--limit`, such as `{ "query-time": "10 min" }`. They hold for every engine in the process. */
  readonly limits?: Options;
  /** As for `--memory`, such as `"4gb"`. The engine that was opened last sets it for the whole process. */
  readonly memory?: string;
  /** As for `--backup-to`: a folder or an `s3://` prefix in which to keep a backup current. */
  readonly backupTo?: string;
  readonly log?: Log;
  /** Settles the freshness and the mode of each materialized table that is defined. */
  readonly enricher?: Enricher;
  /** Takes the ticks of FULL tables over from the engine's own clock. */
  readonly scheduler?: Scheduler;
  /**
   * Scalar functions by name, or the path of a module that exports them as `functions`. Only a module can be loaded on
   * other threads, so with an object all work stays on the calling one.
   */
  readonly functions?: string | Readonly<Record<string, AnyUserFunction>>;
  /** Giving either keeps all work on the calling thread, where they are. */
  readonly clock?: Clock;
  readonly disk?: Disk;
}

type PartsOptions = EngineOptions & Pick<Services, "avoidsDuckDb">;

export async function openParts(options: PartsOptions, remote: RemoteEngine<ControllerKind>): Promise<EngineParts> {
  const threads = !options.clock && !options.disk && typeof options.functions !== "object";
  const parts = await assemble(options, remote, threads, ({ paths: { dataDirectory }, disk }) => {
    try {
      disk.makeDirectory(dataDirectory);
    } catch (error) {
      throw new UserError(`Cannot use ${dataDirectory} as the data directory: ${messageOf(error)}`);
    }
    return openCatalogFile(dataDirectory, disk, FORMATS, threads);
  });
  const { machine, catalog, workers, storage, supervisor, scheduler, log } = parts;
  repairOnDamage(parts, supervisor);
  const outside = scheduler && new OutsideScheduler(scheduler, catalog, log);
  const folders = new FolderClaims(parts);
  supervisor.onReconciled = async () => {
    await folders.review();
    await storage.review();
    await outside?.review();
  };
  try {
    makePrivate(machine.paths.dataDirectory, log);
    workers.warm();
    const backup = await backupOf(parts, options.backupTo);
    storage.backup = backup;
    await backup?.check();
    await finishMigration(parts);
    await folders.review();
    await storage.recover();
    await backup?.start();
    await supervisor.start();
    return parts;
  } catch (error) {
    await closeParts(parts);
    throw error;
  }
}

/** For rehearsals, over a copy of the catalog. No job runs, nothing is written, and the data directory need not exist. */
export async function openCopy(
  options: EngineOptions,
  remote: RemoteEngine<ControllerKind>,
): Promise<EngineParts & Disposable> {
  const parts = await assemble(options, remote, false, ({ paths }) => openCatalogCopy(paths.dataDirectory, FORMATS));
  const close = (): void => {
    parts.workers.close();
    parts.catalog.close();
  };
  return { ...parts, [Symbol.dispose]: close };
}

async function assemble(
  options: PartsOptions,
  remote: RemoteEngine<ControllerKind>,
  threads: boolean,
  openCatalog: (machine: WorkerContext) => CatalogFile,
): Promise<EngineParts & Services<ControllerKind>> {
  const { log = () => {}, scheduler, avoidsDuckDb } = options;
  const defaultSettings = { ...options.settings };
  for (const [key, value] of Object.entries(defaultSettings)) {
    const warning = checkSetting(key, value);
    if (warning) log("warning", warning);
  }
  if (options.limits) setLimits(readLimits(options.limits));
  setMemoryBudget({ bytes: readMemoryBudget(options.memory) });
  const opened = await openMachine(options);
  const catalog = new Catalog(openCatalog(opened), opened.clock);
  catalog.functions = opened.functions;
  const machine = { ...opened, paths: { ...opened.paths, generation: catalog.identity.get().generation } };
  const workers = new Workers(machine, threads);
  const storage = new Storage(catalog, machine, workers, log);
  const host = { machine, catalog };
  const services = { ...host, workers, storage, remote, log, scheduler, avoidsDuckDb, ...pendingMigration(host) };
  return {
    ...services,
    access: Access.of(catalog, null),
    supervisor: new Supervisor(services),
    changelogs: new Changelogs(services),
    plans: new PlanCache(),
    residentGroups: new ResidentGroups(),
    definitionLock: new Lock(),
    defaultSettings,
    enricher: options.enricher,
  };
}

/** Each part is closed before those that it uses. */
export async function closeParts({ changelogs, supervisor, storage, workers, catalog }: EngineParts): Promise<void> {
  await changelogs.close();
  await supervisor.close();
  await storage.close();
  workers.close();
  await catalog.finish();
}

async function backupOf(services: Services, target: string | undefined): Promise<CurrentBackup | undefined> {
  if (target === undefined) return undefined;
  return new (await import("./integrity/current-backup.ts")).CurrentBackup(services, target);
}

/** It loads the functions. */
async function openMachine(options: EngineOptions): Promise<WorkerContext> {
  const { clock = systemClock, disk = systemDisk } = options;
  const workingDirectory = resolve(options.workingDirectory ?? ".");
  const dataDirectory = resolve(workingDirectory, options.dataDirectory);
  const allowed = options.allowedPaths ? [workingDirectory, ...options.allowedPaths] : null;
  const given = options.functions;
  const functions = await loadFunctions(typeof given === "string" ? resolve(workingDirectory, given) : given);
  return { clock, disk, functions, paths: { workingDirectory, dataDirectory, allowed, startId: newStartId() } };
}
