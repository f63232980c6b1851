/** One statement as it runs, and its rows in numbered pages. It runs ahead of its client by one page at most. */
import { type FlinkRows, type RowFormat, UserError } from "../../runtime/engine.ts";
import { LIMITS } from "../http/limits.ts";
import { settlesWithin } from "../http/waiting.ts";
import type { Answer } from "./answers.ts";
import { Failure } from "./errors.ts";

export type Status = "RUNNING" | "FINISHED" | "ERROR" | "CANCELED" | "TIMEOUT" | "CLOSED";

export type Page =
  | { readonly resultType: "NOT_READY" }
  | { readonly resultType: "PAYLOAD" | "EOS"; readonly answer: Answer; readonly rows: readonly FlinkRows[] };

export type Work = (signal: AbortSignal) => Promise<Answer>;

export class Operation {
  /** As in Flink, a query has FINISHED when it has rows to fetch, though it may go on for ever. */
  status: Status = "RUNNING";
  /** Whether it will make no more rows. */
  isOver = false;
  readonly #stopping = new AbortController();
  #answer: Answer | undefined;
  #failure: Failure | undefined;
  #unfetched: FlinkRows[] = [];
  #token = 0;
  /** That of the last fetch, in which the next page is made ahead. */
  #format: RowFormat | undefined;
  #previous: Page | undefined;
  #change = Promise.withResolvers<void>();

  constructor(work: Work, timeoutMs: number, onError: (error: unknown) => void) {
    const timeOut = (): void => {
      if (this.status === "RUNNING") this.#stop("TIMEOUT", `The operation took longer than its ${timeoutMs} ms.`);
    };
    const timer = timeoutMs > 0 ? setTimeout(timeOut, timeoutMs).unref() : undefined;
    this.#run(work)
      .catch((error) => {
        if (this.#stopping.signal.aborted) return;
        this.status = "ERROR";
        this.#failure = new Failure(error);
        onError(error);
      })
      .finally(() => {
        clearTimeout(timer);
        this.isOver = true;
        this.#announce();
      });
  }

  /** What has been done cannot be taken back, so only a query can be cancelled once it has FINISHED. */
  cancel(): void {
    const isQuery = this.status === "FINISHED" && this.#answer?.isQueryResult;
    if (this.status === "RUNNING" || isQuery) this.#stop("CANCELED", "The operation has been cancelled.");
  }

  close(): void {
    this.#stop("CLOSED", "The operation has been closed.");
  }

  /** It waits a little for rows, as the clients ask again without a pause. The token before gives its page again. */
  async fetch(token: number, format: RowFormat): Promise<Page> {
    this.#format = format;
    const deadlineMs = performance.now() + LIMITS.gatewayFetchMs;
    while (token === this.#token && !this.#hasNews()) {
      if (!(await settlesWithin(this.#change.promise, deadlineMs - performance.now()))) break;
    }
    if (token === this.#token - 1 && this.#previous) return this.#previous;
    if (this.#failure && this.#unfetched.length === 0) throw this.#failure;
    if (token !== this.#token) {
      throw new Failure(
        `The next page has the token ${this.#token}, not ${token}. Only the page before it can be fetched again.`,
      );
    }
    const answer = this.#answer;
    if (!answer) return { resultType: "NOT_READY" };
    if (token > 0 && this.isOver && this.#unfetched.length === 0) return { resultType: "EOS", answer, rows: [] };
    this.#previous = { resultType: "PAYLOAD", answer, rows: this.#unfetched.splice(0) };
    this.#token++;
    this.#announce();
    return this.#previous;
  }

  async #run(work: Work): Promise<void> {
    const { signal } = this.#stopping;
    const answer = await work(signal);
    const finish = (): void => {
      signal.throwIfAborted();
      this.#answer = answer;
      this.status = "FINISHED";
    };
    for await (const rows of answer.rows) {
      while (!this.#hasRoomFor(rows)) await this.#change.promise;
      finish();
      if (rows.count > 0) this.#unfetched.push(rows);
      // A fetch meets a failure by itself.
      if (rows.count > 0 && this.#format) rows.json(this.#format).catch(() => {});
      this.#announce();
    }
    finish();
  }

  #hasNews(): boolean {
    const hasColumnsToTell = this.#token === 0 && this.#answer !== undefined;
    return hasColumnsToTell || this.#unfetched.length > 0 || this.isOver || this.#failure !== undefined;
  }

  #hasRoomFor(more: FlinkRows): boolean {
    const total = (measure: "count" | "bytes"): number =>
      this.#unfetched.reduce((sum, rows) => sum + rows[measure], more[measure]);
    return (
      this.#unfetched.length === 0 ||
      (total("count") <= LIMITS.gatewayPageRows && total("bytes") <= LIMITS.gatewayPageBytes)
    );
  }

  #stop(status: Status, reason: string): void {
    this.status = status;
    this.#failure = new Failure(reason);
    this.#unfetched = [];
    this.#previous = undefined;
    this.#stopping.abort(new UserError(reason));
    this.#announce();
  }

  #announce(): void {
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }
}
