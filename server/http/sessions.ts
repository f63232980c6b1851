import { HTTPException } from "hono/http-exception";
import { limit, noRoom } from "../../runtime/engine.ts";
import { LIMITS } from "../limits.ts";

interface Held<Session> {
  readonly session: Session;
  readonly usedAtMs: number;
}

/**
 * The sessions that clients keep between requests. They live in memory, so a restart ends them. Each user has their
 * own, and their own limit: to anyone else, a session does not exist.
 */
export class Sessions<Session> {
  /** By user and id. The one used longest ago comes first. */
  readonly #held = new Map<string | null, Map<string, Held<Session>>>();

  constructor(private readonly onClose: (session: Session) => void = () => {}) {}

  /** At the limit, it makes room by ending a session that has been left idle, if there is one. */
  open(user: string | null, session: Session): string {
    const own = this.#of(user);
    if (own.size >= limit("sessions")) {
      const [[oldest, { usedAtMs }]] = own;
      if (performance.now() - usedAtMs < LIMITS.idleSessionMs) throw noRoom("sessions", "You have too many sessions");
      this.close(user, oldest);
    }
    const id = crypto.randomUUID();
    own.set(id, { session, usedAtMs: performance.now() });
    return id;
  }

  find(user: string | null, id: string): Session | undefined {
    const own = this.#of(user);
    const session = own.get(id)?.session;
    if (session === undefined) return undefined;
    own.delete(id);
    own.set(id, { session, usedAtMs: performance.now() });
    return session;
  }

  use(user: string | null, id: string): Session {
    const session = this.find(user, id);
    if (session !== undefined) return session;
    throw new HTTPException(404, { message: `There is no session '${id}'. Open one: POST /sessions.` });
  }

  close(user: string | null, id: string): void {
    const session = this.find(user, id);
    if (session === undefined) return;
    this.#of(user).delete(id);
    this.onClose(session);
  }

  #of(user: string | null): Map<string, Held<Session>> {
    return this.#held.getOrInsertComputed(user, () => new Map());
  }
}
