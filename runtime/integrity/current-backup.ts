/**
 * `serve --backup-to`. Each round ships the files that the target lacks, and then one entry with the commits since the
 * round before. No commit waits for it. After any failure it claims the target again and ships a base, so it keeps
 * nothing in memory through an outage, and never has to know whether a request whose answer was lost took effect.
 */

import { messageOf, UnreachableError, UserError } from "../../core/errors.ts";
import { type SqlWrite, valueBytesOf } from "../catalog/sqlite/writer.ts";
import { contains, schemeOf } from "../connectors/stores/paths.ts";
import type { Changes, Header } from "../execution/backup/entry.ts";
import { BackupTarget, nameInTarget, type Shipped } from "../execution/backup/target.ts";
import type { BackupStatus, KeptBackup } from "../services/kept-backup.ts";
import type { Services } from "../services/services.ts";
import { damaged, type StoredBytes } from "../storage/directory/stored-bytes.ts";
import { Alarm } from "../system/alarm.ts";
import { pause } from "../system/clock.ts";
import { RefusedError } from "../system/errors.ts";
import { LIMITS } from "../system/limits.ts";
import { untilAborted } from "../system/locks.ts";
import { authorOf, checkMayFollow, claimAfter } from "./succession.ts";

/** The target as this server has left it. */
interface Claimed {
  head: Header;
  entries: number[];
  readonly files: Set<string>;
  /** So much more may be logged before a base is cheaper to keep and to restore. */
  roomBytes: number;
  /** The files that had gone in the last round. */
  gone: readonly string[];
}

export class CurrentBackup implements KeptBackup {
  readonly #target: string;
  readonly #alarm: Alarm;
  readonly #closing = new AbortController();
  #claimed: Claimed | undefined;
  /** The writes since the last round began. Undefined if the next entry must be a base. */
  #writes: SqlWrite[] | undefined;
  #writtenBytes = 0;
  /** When the oldest commit was made that no round has taken, and the oldest that the target lacks. */
  #waitingSinceMs: number | undefined;
  #behindSinceMs: number | undefined;
  readonly #counts = { bytes: 0, errors: 0 };
  /** The names of the files that are shipped ahead of their commit. */
  readonly #ahead = new Set<string>();
  /** Those who wait for the next round, which then comes without a rest. */
  readonly #waiters: (() => void)[] = [];
  #lastProblem: string | undefined;
  #running: Promise<void> | undefined;
  #sweeping: Promise<void> | undefined;

  constructor(
    private readonly services: Services,
    target: string,
  ) {
    const { machine, catalog } = services;
    this.#target = new BackupTarget(machine, target).root;
    const data = machine.disk.realPath(machine.paths.dataDirectory);
    if (schemeOf(this.#target) === "file" && contains(data, this.#target)) {
      throw new UserError(`A backup cannot be kept inside the data directory ${data}.`);
    }
    this.#alarm = new Alarm(machine.clock);
    catalog.onCommit((writes) => this.#note(writes));
  }

  get status(): BackupStatus {
    const nowMs = this.#nowMs;
    return { lagMs: Math.max(0, nowMs - (this.#behindSinceMs ?? nowMs)), ...this.#counts };
  }

  get #nowMs(): number {
    return this.services.machine.clock.nowMs();
  }

  /** Throws if the target is not this server's to write. It changes nothing, so it can come first in a start. */
  check(): Promise<void> {
    return this.#unlessOutOfReach(() => this.#followedHead());
  }

  /** The start must have been recorded, as a later one knows the target by it. */
  async start(): Promise<void> {
    this.#note([]);
    if (this.#lastProblem === undefined) await this.#unlessOutOfReach(() => this.#claim());
    this.#running = this.#run();
  }

  async shipAhead(written: readonly StoredBytes[], signal: AbortSignal): Promise<Disposable> {
    const claimed = this.#claimed;
    const files = claimed ? written.filter(({ file }) => file !== null) : [];
    const names = files.map(({ file }) => nameInTarget(file as string));
    for (const name of names) this.#ahead.add(name);
    if (claimed && files.length > 0) {
      // The backup's own thread stays free for the rounds.
      const shipping = this.services.workers.merging.call("shipFiles", { target: this.#target, files });
      await untilAborted(
        shipping.then((shipped) => this.#count(claimed, files, shipped)),
        signal,
      ).catch(() => {});
    }
    return {
      [Symbol.dispose]: () => {
        for (const name of names) this.#ahead.delete(name);
      },
    };
  }

  async catchUp(signal: AbortSignal): Promise<void> {
    const leftMs = LIMITS.backupWaitMs - this.status.lagMs;
    if (this.#behindSinceMs === undefined || this.#lastProblem !== undefined || leftMs <= 0) return;
    const shipped = new Promise<void>((resolve) => this.#waiters.push(resolve));
    this.#alarm.ring();
    await untilAborted(shipped, AbortSignal.any([signal, AbortSignal.timeout(leftMs)])).catch(() => {});
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#alarm.ring();
    await this.#running;
    await this.#sweeping;
  }

  /** A server starts although its target is down, as it would have gone on running. */
  async #unlessOutOfReach(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof UnreachableError) || error instanceof RefusedError) throw error;
      this.#report(error);
    }
  }

  #note(writes: readonly SqlWrite[]): void {
    this.#waitingSinceMs ??= this.#nowMs;
    this.#behindSinceMs ??= this.#waitingSinceMs;
    for (const write of writes) this.#writtenBytes += valueBytesOf(write);
    const mostBytes = Math.min(this.#claimed?.roomBytes ?? 0, LIMITS.backupHeldBytes);
    if (this.#writtenBytes > mostBytes) this.#writes = undefined;
    // A blob may be a part of a far larger buffer.
    const copied = (value: unknown): unknown => (value instanceof Uint8Array ? new Uint8Array(value) : value);
    for (const write of writes) this.#writes?.push(write.map(copied) as unknown as SqlWrite);
    this.#alarm.ring();
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 0; this.#behindSinceMs !== undefined || !signal.aborted; ) {
      if (this.#behindSinceMs === undefined) {
        await this.#alarm.sleepUntil(Infinity);
        continue;
      }
      const [startedMs, waiting] = [this.#nowMs, this.#waiters.length];
      try {
        const isShipped = await this.#ship(this.#claimed ?? (await this.#claim()));
        failures = 0;
        if (!isShipped) continue;
        this.#release(this.#behindSinceMs === undefined ? Infinity : waiting);
        await this.#restAfter(startedMs);
      } catch (error) {
        [this.#claimed, this.#writes] = [undefined, undefined];
        this.#report(error);
        if (signal.aborted) return;
        const longestMs = error instanceof UnreachableError ? LIMITS.backupIntervalMs : LIMITS.longestRetryMs;
        const restMs = Math.min(LIMITS.firstRetryMs * 2 ** failures++, longestMs);
        await pause({ ...this.services.machine, signal }, restMs).catch(() => {});
      }
    }
  }

  async #restAfter(startedMs: number): Promise<void> {
    const leftMs = (): number => LIMITS.backupIntervalMs - Math.abs(this.#nowMs - startedMs);
    while (leftMs() > 0 && this.#waiters.length === 0 && !this.#closing.signal.aborted) {
      await this.#alarm.sleepUntil(this.#nowMs + leftMs());
    }
  }

  /** Lets the first so many waiters go on. */
  #release(count: number): void {
    for (const resolve of this.#waiters.splice(0, count)) resolve();
  }

  async #followedHead(): Promise<Header | undefined> {
    const head = await this.services.workers.backup.call("backupHead", { target: this.#target });
    checkMayFollow(this.services, this.#target, head);
    return head;
  }

  async #claim(): Promise<Claimed> {
    const header = claimAfter(await this.#followedHead(), authorOf(this.services));
    const held = await this.services.workers.backup.call("claimBackup", { target: this.#target, header });
    this.#claimed = { head: header, entries: [...held.entries], files: new Set(held.files), roomBytes: 0, gone: [] };
    return this.#claimed;
  }

  /** Returns false if the server removed a file before it was read. The next round takes a newer commit, and lacks fewer files. */
  async #ship(claimed: Claimed): Promise<boolean> {
    const { catalog, machine, workers } = this.services;
    // All of this is read in one turn, and so at one commit.
    const recorded = catalog.files();
    const files = catalog.describeFiles(recorded.filter((file) => !claimed.files.has(nameInTarget(file))));
    const unneeded = [...claimed.files.difference(this.#ahead.union(new Set(recorded.map(nameInTarget))))];
    const lost = files.find(({ file }) => claimed.gone.includes(file as string));
    if (lost) throw damaged(machine, lost, "it is missing");
    const writes = claimed.entries.length < LIMITS.backupEntries ? this.#writes : undefined;
    const changes: Changes = writes ? { writes } : { image: catalog.image() };
    const number = claimed.head.number + 1;
    const base = writes ? claimed.head.base : number;
    const header = { ...claimed.head, number, base, commit: catalog.lastCommit, timeMs: this.#nowMs };
    if ("image" in changes) claimed.roomBytes = Math.max(changes.image.length, LIMITS.leastBackupLogBytes);
    else claimed.roomBytes -= this.#writtenBytes;
    [this.#writes, this.#writtenBytes, this.#waitingSinceMs] = [[], 0, undefined];

    const handOver = "image" in changes ? [changes.image] : [];
    const shipment = { target: this.#target, header, changes, files };
    const shipped = await workers.backup.call("shipBackup", shipment, { handOver });
    const { gone } = shipped;
    claimed.gone = gone;
    this.#count(claimed, files, shipped);
    if (gone.length > 0) {
      this.#writes = writes && this.#writes && [...writes, ...this.#writes];
      return false;
    }
    claimed.head = header;
    claimed.entries.push(number);
    this.#behindSinceMs = this.#waitingSinceMs;
    this.#lastProblem = undefined;
    this.#sweep(claimed, unneeded);
    return true;
  }

  #count(claimed: Claimed, files: readonly StoredBytes[], { bytes, gone }: Shipped): void {
    this.#counts.bytes += bytes;
    for (const { file } of files) if (!gone.includes(file as string)) claimed.files.add(nameInTarget(file as string));
  }

  /** Removes what the last entry does not need, beside the next rounds. What a failure leaves, the next claim finds again. */
  #sweep(claimed: Claimed, files: readonly string[]): void {
    const entries = claimed.entries.filter((number) => number < (claimed.head.base ?? 0));
    if (files.length + entries.length === 0) return;
    for (const name of files) claimed.files.delete(name);
    claimed.entries.splice(0, entries.length);
    const sweep = async (): Promise<void> => {
      // Each sweep must have removed its entries before the next removes later ones.
      if (this.#claimed !== claimed) return;
      await this.services.workers.backup.call("sweepBackup", { target: this.#target, entries, files });
    };
    this.#sweeping = (this.#sweeping ?? Promise.resolve()).then(sweep).catch((error) => {
      [this.#claimed, this.#writes] = [undefined, undefined];
      this.#report(error);
    });
  }

  #report(error: unknown): void {
    this.#counts.errors++;
    this.#release(Infinity);
    const problem = messageOf(error);
    if (problem !== this.#lastProblem) this.services.log("warning", `The backup is falling behind. ${problem}`);
    this.#lastProblem = problem;
  }
}
