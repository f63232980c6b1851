/** A portal is a statement with its values, and how far its rows have been read. A cursor is one too. */
import { limit, pastLimit } from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";
import type { Argument } from "../wire/frontend.ts";
import type { Outcome, Statement } from "./statement.ts";

export class Portal {
  readonly #life = new AbortController();
  #outcome: Promise<Outcome> | undefined;
  #hasRun = false;

  constructor(
    readonly statement: Statement,
    readonly args: readonly Argument[],
    /** For each column, whether it is sent in its binary form. */
    readonly areBinary: readonly boolean[],
    /** Set if it outlasts its transaction. */
    readonly isHeld = false,
  ) {}

  get signal(): AbortSignal {
    return this.#life.signal;
  }

  get isStarted(): boolean {
    return this.#outcome !== undefined;
  }

  /** The statement runs only once. */
  outcome(): Promise<Outcome> {
    this.signal.throwIfAborted();
    this.#outcome ??= this.statement.run(this.args, this.signal);
    return this.#outcome;
  }

  /** Says that it holds nothing any more, which spares its closing an abort. */
  finish(): void {
    this.#hasRun = true;
  }

  /** A worker that is stopped does not know why. But a ROLLBACK closes its own portal, and keeps its own error. */
  explain(error: unknown): unknown {
    return this.signal.aborted && this.signal.reason !== CLOSED ? this.signal.reason : error;
  }

  close(reason: unknown = CLOSED): void {
    if (!this.#hasRun) this.#life.abort(reason);
  }
}

const CLOSED = new PostgresError("unknownCursor", "The cursor has been closed.");

const NOUNS = {
  cursor: { unknown: "unknownCursor", duplicate: "duplicateCursor" },
  "prepared statement": { unknown: "unknownStatement", duplicate: "duplicateStatement" },
} as const;

/** A connection's statements or portals. The one with the empty name gives way to the next. */
export class Named<Item> {
  readonly #items = new Map<string, Item>();

  constructor(
    private readonly noun: keyof typeof NOUNS,
    private readonly onRemove: (item: Item) => void = () => {},
  ) {}

  find(name: string): Item | undefined {
    return this.#items.get(name);
  }

  get(name: string): Item {
    const item = this.find(name);
    if (item) return item;
    throw new PostgresError(NOUNS[this.noun].unknown, `There is no ${this.noun} '${name}'.`);
  }

  add(name: string, item: Item): void {
    if (name === "") this.remove(name);
    if (this.#items.has(name))
      throw new PostgresError(NOUNS[this.noun].duplicate, `The ${this.noun} '${name}' already exists.`);
    if (this.#items.size >= limit("operations")) {
      throw pastLimit("operations", `The connection has too many ${this.noun}s`, "Close some.");
    }
    this.#items.set(name, item);
  }

  remove(name: string): void {
    const item = this.find(name);
    if (item) this.onRemove(item);
    this.#items.delete(name);
  }

  removeAll(test: (item: Item) => boolean = () => true): void {
    for (const [name, item] of this.#items) if (test(item)) this.remove(name);
  }
}
