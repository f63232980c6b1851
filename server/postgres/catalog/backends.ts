/** The processes behind the catalog. Each has one user, and never holds what another may see. */
import { Lock, limit, pastLimit, untilAborted } from "../../../runtime/engine.ts";
import { PostgresError } from "../wire/errors.ts";
import { Backend } from "./backend.ts";

/** Each takes about 250 MB. */
const MOST_PROCESSES = 4;
const IDLE_MS = 60_000;

interface Place {
  /** Its user's queries take turns. */
  readonly lock: Lock;
  calls: number;
  backend?: Backend;
  idleTimer?: ReturnType<typeof setTimeout>;
}

export class Backends implements Disposable {
  /** By caller. The one used longest ago comes first. */
  readonly #places = new Map<string, Place>();
  #freed = Promise.withResolvers<void>();

  /** `caller` tells apart those who have other rights. Stopping the work ends the process. */
  async use<T>(caller: string, user: string, signal: AbortSignal, work: (backend: Backend) => Promise<T>): Promise<T> {
    const place = await this.#enter(caller, signal);
    try {
      return await place.lock.exclusive(async () => {
        signal.throwIfAborted();
        if (!place.backend || place.backend.hasEnded) place.backend = new Backend(user);
        const { backend } = place;
        const stop = (): void => backend.end(signal.reason);
        const timer = setTimeout(
          () => backend.end(pastLimit("catalog-time", "The query of the catalog took too long")),
          limit("catalog-time"),
        );
        signal.addEventListener("abort", stop);
        try {
          return await work(backend);
        } finally {
          clearTimeout(timer);
          signal.removeEventListener("abort", stop);
        }
      }, signal);
    } finally {
      if (--place.calls === 0) {
        place.idleTimer = setTimeout(() => this.#remove(caller), IDLE_MS).unref();
        this.#freed.resolve();
        this.#freed = Promise.withResolvers();
      }
    }
  }

  [Symbol.dispose](): void {
    for (const caller of [...this.#places.keys()]) this.#remove(caller);
  }

  async #enter(caller: string, signal: AbortSignal): Promise<Place> {
    while (!this.#places.has(caller) && this.#places.size >= MOST_PROCESSES) {
      const idle = this.#places.entries().find(([, { calls }]) => calls === 0);
      if (idle) this.#remove(idle[0]);
      else await untilAborted(this.#freed.promise, signal);
    }
    const place = this.#places.get(caller) ?? { lock: new Lock(), calls: 0 };
    this.#places.delete(caller);
    this.#places.set(caller, place);
    clearTimeout(place.idleTimer);
    place.calls++;
    return place;
  }

  #remove(caller: string): void {
    const place = this.#places.get(caller);
    clearTimeout(place?.idleTimer);
    place?.backend?.end(new PostgresError("shutdown", "The server is stopping."));
    this.#places.delete(caller);
  }
}
