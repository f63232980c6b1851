import { HTTPException } from "hono/http-exception";
import type { Engine, Session } from "../../runtime/engine.ts";
import { LIMITS } from "../limits.ts";

/** The sessions that clients keep between requests. They live in memory, so a restart ends them. */
export class Sessions {
  /** The one used longest ago comes first. */
  readonly #byId = new Map<string, Session>();

  constructor(private readonly engine: Engine) {}

  open(): string {
    const [oldest] = this.#byId.keys();
    if (this.#byId.size >= LIMITS.sessions) this.close(oldest);
    const id = crypto.randomUUID();
    this.#byId.set(id, this.engine.session());
    return id;
  }

  use(id: string): Session {
    const session = this.#byId.get(id);
    if (!session) throw new HTTPException(404, { message: `There is no session '${id}'. Open one: POST /sessions.` });
    this.#byId.delete(id);
    this.#byId.set(id, session);
    return session;
  }

  close(id: string): void {
    this.#byId.delete(id);
  }
}
