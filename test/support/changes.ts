/** A client's copy of a table or a result, kept by applying changes. It refuses a change that does not fit what it has. */
export class Replica {
  #rows = [];
  #key = [];
  version = undefined;

  get rows() {
    const key = (row) => Bun.inspect(row);
    return this.#rows.toSorted((a, b) => key(a).localeCompare(key(b), "en", { numeric: true }));
  }

  /** Takes a commit of a subscription, and returns its rows. */
  async take(commit) {
    if (commit.version <= this.version) throw new Error(`Version ${commit.version} came after ${this.version}`);
    const rows = readable(await commit.rows());
    if (commit.isSnapshot) this.#rows = [];
    this.#key = commit.key.map((name) => commit.columns.findIndex((column) => column.name === name) - 1);
    this.apply(rows);
    this.version = commit.version;
    return rows;
  }

  apply(changes) {
    for (const [kind, ...row] of changes) {
      const columns = this.#key.length > 0 ? this.#key : [...row.keys()];
      const at = this.#rows.findIndex((held) => columns.every((column) => Bun.deepEquals(held[column], row[column])));
      const isKeyed = this.#key.length > 0;
      if (kind[0] === "-" && at < 0) throw new Error(`There is no row to delete for ${Bun.inspect(row)}`);
      if (kind === "+I" && isKeyed && at >= 0) throw new Error(`The key of ${Bun.inspect(row)} was inserted twice`);
      if (at >= 0 && (kind[0] === "-" || isKeyed)) this.#rows.splice(at, 1);
      if (kind[0] === "+") this.#rows.push(row);
    }
  }
}

export function readable(rows) {
  return rows.map((row) => row.map((cell) => (typeof cell === "bigint" ? Number(cell) : cell)));
}
