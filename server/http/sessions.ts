import { HTTPException } from "hono/http-exception";
import { limit, noRoom } from "../../runtime/engine.ts";
import { LIMITS } from "./limits.ts";

/** One with no token becomes a user when it creates the first. */
interface Caller {
  readonly user: string | null;
}

interface Held<Session> {
  readonly opener: Caller;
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
  open(opener: Caller, session: Session): string {
    const { user } = opener;
    const own = this.#of(user);
    if (own.size >= limit("sessions")) {
      const [[oldest, { usedAtMs }]] = own;
      if (performance.now() - usedAtMs < LIMITS.idleSessionMs) throw noRoom("sessions", "You have too many sessions");
      this.close(user, oldest);
    }
    const id = crypto.randomUUID();
    own.set(id, { opener, session, usedAtMs: performance.now() });
    return id;
  }

  find(user: string | null, id: string): Session | undefined {
    const list = this.#of(this.#of(user).has(id) ? user : null);
    const held = list.get(id);
    if (held?.opener.user !== user) return undefined;
    list.delete(id);
    this.#of(user).set(id, { ...held, usedAtMs: performance.now() });
    return held.session;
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
