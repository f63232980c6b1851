/** What a client may believe. An acknowledged change has happened, and one that failed may have, whole. */
import { MATERIALIZED } from "./tables.ts";

export function textOf(rows) {
  return rows.map(String).sort().join(" ");
}

/** The states that one thing may be in. */
export class Belief {
  constructor(state) {
    this.states = [state];
    /** Also those that it may have been in before. */
    this.history = [state];
  }

  /** `outcome` is "done", "refused" or "unknown". While the change is under way, a reader may see either side. */
  async change(next, attempt) {
    const [before, after] = [this.states, this.states.map(next)];
    const distinct = (states) => [...new Map(states.map((state) => [JSON.stringify(state), state])).values()];
    this.states = distinct([...before, ...after]);
    this.history = distinct([...after, ...this.history]);
    const outcome = await attempt();
    this.states = { done: distinct(after), refused: before, unknown: this.states }[outcome];
    return outcome;
  }
}

export class Model {
  constructor(materialized) {
    /** `keys` are those of the uploads. */
    this.events = new Belief({ rows: [], keys: [] });
    this.accounts = new Belief({ rows: [] });
    this.clicks = new Belief({ rows: [] });
    // Null while the table does not exist.
    for (const name of materialized) this[name] = new Belief(null);
  }

  /** Whether these are the table's query over its sources: in one of their `states`, or anywhere in their `history`. */
  explains(name, rows, span) {
    const upstream = (table) => [...(MATERIALIZED[table]?.reads.flatMap(upstream) ?? []), table];
    const text = textOf(rows);
    const search = ([table, ...rest], known) => {
      if (!table) return textOf(known[name]) === text;
      const { reads, versions } = MATERIALIZED[table] ?? {};
      const choices = versions
        ? [...new Set(this[table][span].flatMap((state) => state?.version ?? []))].map((version) =>
            versions[version].rows(...reads.map((input) => known[input])),
          )
        : this[table][span].map((state) => state.rows);
      // Until its first load, a table is empty.
      if (versions && span === "history") choices.push([]);
      return choices.some((choice) => search(rest, { ...known, [table]: choice }));
    };
    return search([...new Set(upstream(name))], {});
  }
}
