/** The work on a backup's target. It has a thread of its own, as files are read, checked and written whole. */
import type { Machine } from "../../system/machine.ts";
import type { Task } from "../../workers/task.ts";
import type { Header } from "./entry.ts";
import type { BackupTarget, Holdings, Shipment, Shipped } from "./target.ts";

interface Request {
  readonly target: string;
}

export interface BackupTasks {
  readonly backupHead: Task<Request, Header | undefined>;
  readonly claimBackup: Task<Request & { readonly header: Header }, Holdings>;
  readonly shipBackup: Task<Request & Shipment, Shipped>;
  readonly shipFiles: Task<Request & Pick<Shipment, "files">, Shipped>;
  readonly sweepBackup: Task<Request & Holdings, void>;
}

export function createBackupTasks(machine: Machine): BackupTasks {
  const open = async ({ target }: Request): Promise<BackupTarget> =>
    new (await import("./target.ts")).BackupTarget(machine, target);
  return {
    backupHead: async (request) => (await open(request)).head(),
    claimBackup: async (request) => (await open(request)).claim(request.header),
    shipBackup: async (request) => (await open(request)).ship(request),
    shipFiles: async (request) => (await open(request)).shipFiles(request.files),
    sweepBackup: async (request) => (await open(request)).sweep(request),
  };
}
