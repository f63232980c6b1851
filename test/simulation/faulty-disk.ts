/** The disk as one process sees it, from its start to its death. Any call may fail, and any write may be its last. */
import { explainFullDisk } from "../../runtime/system/errors.ts";
import { systemError } from "./file-system.ts";
import { MirroredSqlite } from "./mirrored-sqlite.ts";

export class FaultyDisk {
  isDead = false;
  isFull = false;
  /** The process dies in this write from now. */
  writesLeft = Infinity;
  errorShare = 0;
  /** How many calls fail after the first, as errors come in bursts. */
  #burst = 0;
  #catalog = { connections: new Set() };

  /** `skipsSync` takes out the syncs that it names: "file", "folder" or "commit". */
  constructor({ files, random, note, count, skipsSync }) {
    Object.assign(this, { files, random, note, count, skipsSync });
  }

  calm() {
    Object.assign(this, { isFull: false, writesLeft: Infinity, errorShare: 0 });
    this.#burst = 0;
  }

  stat(path) {
    this.#reading(path, 0.1);
    const node = this.files.find(path);
    if (!node) return undefined;
    const { entries, bytes, modifiedMs = 0, changedMs = 0, inode = 0 } = node;
    return { isDirectory: !!entries, size: bytes?.length ?? 0, modifiedMs, changedMs, inode };
  }

  list(path) {
    this.#reading(path, 0.1);
    return [...this.files.require(path).entries.keys()];
  }

  realPath(path) {
    return this.files.require(path) && path;
  }

  read(path) {
    this.#reading(path);
    return Buffer.from(this.files.require(path).bytes);
  }

  open(path) {
    const file = this.files.require(path);
    const read = (target, position) => {
      this.#reading(path);
      return file.bytes.subarray(position).copy(target);
    };
    return { read, [Symbol.dispose]() {} };
  }

  /** A read may take a while, in which other work goes on. */
  blob(path) {
    const bytes = async (start, end) => {
      while (this.random.chance(0.4)) await new Promise(setImmediate);
      return this.read(path).subarray(start, end);
    };
    return { size: this.stat(path)?.size ?? 0, slice: (start, end) => ({ bytes: () => bytes(start, end) }) };
  }

  write(path, parts) {
    if (this.files.find(path)) throw systemError("EEXIST", path);
    this.replace(path, Buffer.concat(parts));
    this.syncFile(path);
  }

  writeInBackground(path, bytes) {
    if (this.files.find(path)) throw systemError("EEXIST", path);
    this.replace(path, Buffer.from(bytes));
    return this.syncInBackground(path);
  }

  syncInBackground(path) {
    return new Promise(setImmediate).then(() => this.files.find(path) && this.syncFile(path));
  }

  append(path, parts) {
    const bytes = Buffer.concat([this.files.find(path)?.bytes ?? Buffer.alloc(0), ...parts]);
    this.replace(path, bytes);
    return bytes.length;
  }

  overwrite(path, bytes) {
    this.replace(path, Buffer.concat([bytes, this.files.find(path)?.bytes.subarray(bytes.length) ?? Buffer.alloc(0)]));
  }

  /** If that fails, a part of the change has been made. */
  replace(path, bytes) {
    const { files } = this;
    const tear = () => files.setBytes(path, files.torn(files.find(path)?.bytes ?? [], bytes));
    this.#writing("write", path, () => files.setBytes(path, bytes), { tear, needsSpace: true });
  }

  truncate(path, size) {
    this.#writing("truncate", path, () => this.files.setBytes(path, this.files.require(path).bytes.subarray(0, size)));
  }

  syncFile(path) {
    if (this.skipsSync !== "file" || path.endsWith("-wal")) this.#writing("sync", path, () => this.files.sync(path));
  }

  syncDirectory(path) {
    if (this.skipsSync !== "folder") this.#writing("sync", path, () => this.files.sync(path));
  }

  makeDirectory(path) {
    if (!this.files.find(path)) this.#writing("mkdir", path, () => this.files.makeFolder(path), { needsSpace: true });
  }

  rename(from, to) {
    this.#writing("rename", to, () => this.files.name([from], [to, this.files.require(from)]));
  }

  link(from, to) {
    this.#writing("link", to, () => this.files.name([to, this.files.require(from)]));
  }

  remove(path) {
    if (this.files.find(path)) this.#writing("remove", path, () => this.files.name([path]));
  }

  removeIfEmpty(path) {
    if (this.files.find(path)?.entries?.size === 0) this.remove(path);
    return !this.files.find(path);
  }

  openDatabase(path) {
    return new MirroredSqlite(this, path, this.#catalog);
  }

  #reading(path, weight = 1) {
    if (this.isDead) throw new Error("The process is dead");
    if (this.#fails(weight)) throw this.#fault("read", path, "EIO");
  }

  #writing(call, path, change, { tear, needsSpace } = {}) {
    if (this.isDead) throw new Error("The process is dead");
    this.isDead = this.writesLeft-- <= 0;
    const code = this.isDead ? "DEAD" : this.isFull && needsSpace ? "ENOSPC" : this.#fails(1) && "EIO";
    if (code) {
      tear?.();
      throw explainFullDisk(this.#fault(call, path, code), path);
    }
    this.note(`${call} ${path}`);
    change();
  }

  #fails(weight) {
    if (this.#burst-- > 0) return true;
    if (!this.random.chance(this.errorShare * weight)) return false;
    this.#burst = this.random.pick([0, 0, 1, 3]);
    return true;
  }

  #fault(call, path, code) {
    this.note(`${code} in ${call} ${path}`);
    this.count({ DEAD: "crashes in a write", ENOSPC: "writes to a full disk", EIO: "I/O errors" }[code]);
    return systemError(code, path);
  }
}
