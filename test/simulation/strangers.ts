/** Other people's files, in the folders that the engine writes. */
import { basename, dirname, join } from "node:path";

/** A reader of JSON lines finds no row in it. */
const CONTENTS = Buffer.from("\n \n");

export class Strangers {
  #paths = new Set();

  constructor(run) {
    this.run = run;
  }

  has(path) {
    return this.#paths.has(path);
  }

  /** One beside any file of the engine's: under a plain name, under one like that file's, or under another file's. */
  plant() {
    const { files, random, root, nextId, note, count } = this.run;
    const written = ["data", "lake", "out"].flatMap((top) => files.filesUnder(join(root, top)));
    const folder = dirname(random.pick([...written, join(root, "data/tmp/any"), join(root, "data/state/any")]));
    // A writer takes whatever is named like a part in its own hidden staging folder for its own.
    const models = folder.includes("/.inprogress-") ? [] : written.filter((path) => path.includes("part-"));
    // A name made from a stranger's could be the very one that the stranger's was made from.
    const model = random.pick(models.filter((path) => !this.has(path)));
    const names = [`notes-${nextId()}.txt`];
    if (model) names.push(basename(model).replace(/[0-9a-f](?=(_\d+)?\.\w+$)/, (digit) => (digit === "0" ? "1" : "0")));
    if (model && dirname(model) !== folder && !model.includes("/.inprogress-")) {
      names.push(basename(model));
    }
    const path = join(folder, random.pick(names));
    if (files.find(path)) return;
    files.putDurably(path, CONTENTS);
    this.#paths.add(path);
    note(`a stranger writes ${path}`);
    count("strangers' files");
  }

  /** The first that is gone or changed. */
  findHarmed() {
    return this.#paths.values().find((path) => !this.run.files.find(path)?.bytes?.equals(CONTENTS));
  }
}
