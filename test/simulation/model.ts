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

  /**
   * `next` gives the state that follows one, or several if any of them may. The outcome is "done", "refused" or "unknown".
   * While the change is under way, a reader may see either side.
   */
  async change(next, attempt) {
    const [before, after] = [this.states, this.states.flatMap(next)];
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

  /** Whether these are the table's query over its sources: in one of their `states`, or anywhere in their `history`. It may be asked of one version. */
  explains(name, rows, span, version) {
    const text = textOf(rows);
    return this.#contents(name, span, version).some((contents) => textOf(contents) === text);
  }

  *#contents(name, span, only) {
    const states = this[name][span];
    if (!MATERIALIZED[name]) return yield* states.map((state) => state.rows);
    const { reads, versions } = MATERIALIZED[name];
    // Until its first load, a table is empty.
    if (span === "history") yield [];
    const [firsts, seconds = [null]] = reads.map((input) => [...this.#contents(input, span)]);
    for (const version of new Set(states.flatMap((state) => state?.version ?? []))) {
      if (only !== undefined && version !== only) continue;
      for (const first of firsts) for (const second of seconds) yield versions[version].rows(first, second);
    }
  }
}
