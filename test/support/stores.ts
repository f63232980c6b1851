/** What every object store does. */
import { expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { dirname } from "node:path";
import { readRange } from "../../core/formats/format/byte-source.ts";
import { stampOf } from "../../runtime/connectors/stores/object-store.ts";
import { joinPath } from "../../runtime/connectors/stores/paths.ts";
import { withStore } from "../../runtime/connectors/stores/registry.ts";
import { contextOf } from "./sources.ts";

const bytes = (text) => Buffer.from(text);
const textOf = (bytes) => bytes && Buffer.from(bytes).toString();

/** `newPlace` gives the options of a new, empty place. */
export function storeContract(newPlace) {
  async function start() {
    const options = await newPlace();
    const { store } = withStore(contextOf(), options);
    const root = joinPath(options.path, "table");
    await store.createFolder(root);
    const at = (...names) => joinPath(root, ...names);
    const names = async (folder = root) => (await store.list(folder)).map(({ name }) => name);
    return { store, root, at, names, text: async (name) => textOf(await store.get(at(name))) };
  }

  test("has one spelling for a path, which need not exist", async () => {
    const { store, at } = await start();
    expect([store.resolve(`${at("a")}/`), store.resolve(at("a"), "unchecked")]).toEqual([at("a"), at("a")]);
  });

  test("answers for what is missing, and does not fail", async () => {
    const { store, root, at } = await start();
    await store.put(at("file"), bytes("x"));
    for (const path of [at("none"), at("none", "deeper"), at("file", "below"), at("fil")]) {
      expect([await store.stat(path), await store.get(path), await store.list(path)]).toEqual([
        undefined,
        undefined,
        [],
      ]);
      expect(await store.read(path, 0, 4)).toHaveLength(0);
      using object = await store.open(path);
      expect((await object?.fetch(0, 4))?.(new Uint8Array(4)) ?? 0).toBe(0);
    }
    await store.remove(at("none"));
    await store.sync([at("none")], root);
    expect([await store.removeIfEmpty(at("none")), await store.list(at("file"))]).toEqual([true, []]);
  });

  test("lists all of one folder in name order, and describes each entry as stat does", async () => {
    const { store, root, at, names } = await start();
    const files = ["a-b", "a.b", "é %2F=", "_x", ".y", ...Array.from({ length: 20 }, (_, index) => `n${index}`)];
    for (const name of files) await store.put(at(name), bytes(name));
    await store.createFolder(at("a", "b"));
    await store.put(at("a", "b", "c"), bytes("deep"));
    await store.createFolder(at("empty"));
    expect(await names()).toEqual([...files, "a", "empty"].sort());
    expect([await names(at("a")), await names(at("empty"))]).toEqual([["b"], []]);
    for (const entry of await store.list(root)) {
      const [listed, info] = [await entry.stat(), await store.stat(at(entry.name))];
      if (files.includes(entry.name))
        expect(listed).toEqual({ ...info, isFolder: false, size: bytes(entry.name).length });
      else expect([listed.isFolder, info.isFolder]).toEqual([true, true]);
    }
  });

  test("reads any range, as far as the object and the target go", async () => {
    const { store, at } = await start();
    await store.put(at("f"), bytes("0123456789"));
    using object = await store.open(at("f"));
    const read = async (start, end, room) => {
      const target = Buffer.alloc(room);
      return target.toString("latin1", 0, (await object.fetch(start, end))(target));
    };
    const ranges = await Promise.all([read(2, 5, 9), read(2, 9, 2), read(8, 20, 20), read(10, 12, 2), read(3, 3, 2)]);
    expect(ranges).toEqual(["234", "23", "89", "", ""]);
    expect((await Promise.all([store.read(at("f"), 2, 5), store.read(at("f"), 8, 20)])).map(textOf)).toEqual([
      "234",
      "89",
    ]);
  });

  test("gives other bytes another stamp, however soon they are put", async () => {
    const { store, at, text, names } = await start();
    await store.put(at("f"), bytes("old"));
    const before = await store.stat(at("f"));
    expect(await store.stat(at("f"))).toEqual(before);
    await store.put(at("f"), bytes("new"));
    const after = await store.stat(at("f"));
    expect([await text("f"), await names()]).toEqual(["new", ["f"]]);
    expect(after.fileId).not.toBe(before.fileId);
    expect(after.changedMs).toBeGreaterThanOrEqual(before.changedMs);
  });

  test("lets one of many create an object", async () => {
    const { store, at, text, names } = await start();
    const outcomes = await Promise.all(["0", "1", "2"].map((value) => store.create(at("f"), bytes(value))));
    expect([outcomes.filter(Boolean).length, await text("f")]).toEqual([1, String(outcomes.indexOf(true))]);
    expect(await names()).toEqual(["f"]);
  });

  test("removes an object or a whole folder, and nothing whose name only begins alike", async () => {
    const { store, at, names } = await start();
    await store.createFolder(at("a", "b"));
    for (const name of ["a/b/c", "ab", "f", "f.new"]) await store.put(at(name), bytes("x"));
    expect([await store.removeIfEmpty(at("a")), await store.removeIfEmpty(at("ab"))]).toEqual([false, false]);
    await store.remove(at("a"));
    await store.remove(at("f"));
    await store.createFolder(at("empty"));
    expect([await store.removeIfEmpty(at("empty")), await names()]).toEqual([true, ["ab", "f.new"]]);
  });

  test("lets another writer take up a staged object, cut it back and publish it once", async () => {
    const { store, root, at, text, names } = await start();
    await store.createFolder(at(".staging"));
    const staged = () => store.staged(at(".staging", "s"));
    expect(await staged().size()).toBeUndefined();
    expect([await staged().append([bytes("a"), bytes("b")]), await staged().append([bytes("lost")])]).toEqual([2, 6]);
    await staged().sync();
    await staged().truncate(2);
    await staged().append([bytes("c".repeat(5000))]);
    const whole = `ab${"c".repeat(5000)}`;
    expect([await staged().size(), textOf(await staged().read())]).toEqual([5002, whole]);
    expect(await names(at(".staging"))).toEqual(["s"]);

    await staged().publish(at("p=1", "f"));
    await store.sync([at("p=1")], root);
    expect([await text("p=1/f"), await staged().size(), await names(at(".staging"))]).toEqual([whole, undefined, []]);
    await store.remove(at("p=1", "f"));
    await staged().publish(at("p=1", "f"));
    expect(await text("p=1/f")).toBeUndefined();
  });

  test("publishes over an old object, and discards a staged one", async () => {
    const { store, at, text, names } = await start();
    await store.put(at("f"), bytes("old"));
    for (const name of ["kept", "discarded"]) await store.staged(at(name)).append([bytes(name)]);
    await store.staged(at("kept")).publish(at("f"));
    await store.remove(at("discarded"));
    expect([await text("f"), await names()]).toEqual(["kept", ["f"]]);
  });

  test("walks the folders that are wanted, and gives their objects in the order of their names", async () => {
    const { store, root, at } = await start();
    const files = ["a/b/c", "a/d", "a-b", "n/1", "n/2", "n/3", "n/4", "n/5", "n/6/7", "o", "p/_x", "_y/z"];
    for (const name of files) {
      await store.createFolder(dirname(at(name)));
      await store.put(at(name), bytes(name));
    }
    const found = await store.walk(root, { sees: (name) => !name.startsWith("_"), enters: (name) => name !== "n" });
    expect(found.map(({ name }) => name)).toEqual(["a/b/c", "a/d", "a-b", "o"]);
    expect(found[1]).toEqual({ name: "a/d", path: at("a/d"), ...stampOf(await store.stat(at("a/d"))) });
  });

  test("reads a large object in order, in ranges that overlap, and out of order", async () => {
    const { store, at } = await start();
    const whole = randomBytes(3 << 20);
    await store.put(at("f"), whole);
    using object = await store.open(at("f"), await store.stat(at("f")));
    const starts = [...Array.from({ length: 60 }, (_, index) => index * 55_000), 7, 2_000_000, 1_990_000];
    for (const start of starts) {
      const range = await readRange(object, start, start + 70_000);
      expect(whole.subarray(start, start + 70_000).equals(range)).toBe(true);
    }
  });
}
