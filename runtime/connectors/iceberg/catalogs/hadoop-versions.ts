/**
 * The versions of a table that no server keeps: `v1.metadata.json` and so on. A commit creates the next number, which only
 * one writer can. `version-hint.text` says where to begin looking for the newest.
 */
import type { Clock } from "../../../system/clock.ts";
import type { ObjectStore } from "../../stores/object-store.ts";
import { joinPath } from "../../stores/paths.ts";
import { type Metadata, parseJson, printJson, readMetadata } from "../metadata/json.ts";
import { type Update, updated } from "../metadata/updates.ts";
import type { TableVersion } from "../table/version.ts";

const HINT = "version-hint.text";
/** Hadoop keeps it beside a local file, and refuses the file once the two disagree. */
const HINT_CHECKSUM = `.${HINT}.crc`;
const VERSION_NAME = /^v(\d+)(?:\.gz)?\.metadata\.json(?:\.gz)?$/;
const DEFAULT_KEPT_VERSIONS = 100;

/** The numbered files of one table. */
export class VersionFiles {
  constructor(
    readonly store: ObjectStore,
    readonly folder: string,
    readonly clock: Clock,
  ) {}

  async exist(): Promise<boolean> {
    return (await this.hinted()) !== undefined || (await this.versionNames()).length > 0;
  }

  /** The oldest comes first. */
  async versionNames(): Promise<string[]> {
    const names = (await this.store.list(this.folder))
      .map(({ name }) => name)
      .filter((name) => VERSION_NAME.test(name));
    return names.sort((a, b) => numberOf(a) - numberOf(b));
  }

  async hinted(): Promise<number | undefined> {
    const text = Buffer.from((await this.store.get(this.pathOf(HINT))) ?? [])
      .toString()
      .trim();
    return /^\d+$/.test(text) ? Number(text) : undefined;
  }

  async newest(): Promise<HadoopVersion | undefined> {
    const hinted = await this.hinted();
    let found = hinted === undefined ? undefined : await this.read(hinted);
    if (!found) {
      const name = (await this.versionNames()).at(-1);
      found = name === undefined ? undefined : await this.read(numberOf(name), [name]);
    }
    return found && this.from(found);
  }

  /** The newest version that follows this one without a gap, or else itself. */
  async from(first: Found): Promise<HadoopVersion> {
    let found = first;
    for (let next = await this.read(found.number + 1); next; next = await this.read(found.number + 1)) found = next;
    const { name, bytes } = found;
    const text = (): string =>
      Buffer.from(name.includes(".gz") ? Bun.gunzipSync(new Uint8Array(bytes)) : bytes).toString();
    return new HadoopVersion(
      this,
      found,
      readMetadata(() => parseJson(text()), `'${this.pathOf(name)}'`),
    );
  }

  async read(
    number: number,
    names = [`v${number}.metadata.json`, `v${number}.gz.metadata.json`],
  ): Promise<Found | undefined> {
    for (const name of names) {
      const bytes = await this.store.get(this.pathOf(name));
      if (bytes) return { number, name, bytes };
    }
    return undefined;
  }

  /** Undefined if the number is taken. */
  async add(number: number, metadata: Metadata): Promise<HadoopVersion | undefined> {
    const found = { number, name: `v${number}.metadata.json`, bytes: Buffer.from(printJson(metadata)) };
    if (!(await this.store.create(this.pathOf(found.name), found.bytes))) return undefined;
    await this.store.sync([this.folder], this.folder);
    await this.hint(number);
    return new HadoopVersion(this, found, metadata);
  }

  async hint(number: number): Promise<void> {
    if (!this.store.isBucket) await this.remove(HINT_CHECKSUM);
    await this.store.put(this.pathOf(HINT), Buffer.from(String(number)));
  }

  /** The table is whole until its newest version has gone. */
  async removeAll(): Promise<void> {
    for (const name of [HINT, HINT_CHECKSUM, ...(await this.versionNames())]) await this.remove(name);
  }

  remove(name: string): Promise<void> {
    return this.store.remove(this.pathOf(name));
  }

  pathOf(name: string): string {
    return joinPath(this.folder, name);
  }
}

interface Found {
  readonly number: number;
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** How much of a file shows which table it is of: the id comes second in every writer's. */
const HEAD_BYTES = 256;

class HadoopVersion implements TableVersion {
  readonly store: ObjectStore;

  constructor(
    private readonly files: VersionFiles,
    private readonly found: Found,
    readonly metadata: Metadata,
  ) {
    this.store = files.store;
  }

  async refresh(): Promise<TableVersion | undefined> {
    const next = await this.files.read(this.found.number + 1);
    if (next) return this.files.from(next);
    return (await this.#isThere()) ? this : this.files.newest();
  }

  async commit(updates: readonly Update[]): Promise<TableVersion | undefined> {
    const { files, found, metadata: old } = this;
    const nowMs = Math.max(files.clock.nowMs(), old["last-updated-ms"]);
    const metadata = updated({ ...old, "last-updated-ms": nowMs }, updates);
    const { "write.metadata.previous-versions-max": most, "write.metadata.delete-after-commit.enabled": removes } =
      metadata.properties;
    const entry = { "timestamp-ms": old["last-updated-ms"], "metadata-file": `${old.location}/metadata/${found.name}` };
    const log = [...old["metadata-log"], entry];
    const dropped = log.splice(0, log.length - Math.max(1, Number(most) || DEFAULT_KEPT_VERSIONS));
    // Old versions are removed in order. While this one is there, a free number after it has never been taken.
    if ((await files.read(found.number + 1, [`v${found.number + 1}.gz.metadata.json`])) || !(await this.#isThere()))
      return undefined;
    const next = await files.add(found.number + 1, { ...metadata, "metadata-log": log });
    const names = next && removes === "true" ? dropped.map((one) => one["metadata-file"].replace(/.*\//s, "")) : [];
    for (const name of names) if (VERSION_NAME.test(name)) await files.remove(name);
    return next;
  }

  /** Some readers trust the hint, and look no further. */
  async settle(): Promise<void> {
    if (((await this.files.hinted()) ?? 0) < this.found.number) await this.files.hint(this.found.number);
  }

  /** It is not if the table has been dropped, or has moved on by more versions than it keeps. */
  async #isThere(): Promise<boolean> {
    const head = await this.store.read(this.files.pathOf(this.found.name), 0, HEAD_BYTES);
    return Buffer.compare(head, this.found.bytes.subarray(0, HEAD_BYTES)) === 0;
  }
}

function numberOf(name: string): number {
  return Number(VERSION_NAME.exec(name)?.[1]);
}
