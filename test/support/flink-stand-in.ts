/**
 * A stand-in for a SQL Gateway and its JobManager, for the faults that a real cluster cannot be made to have on cue.
 * It runs nothing. test/integration/flink.integration.ts has the real one.
 */
import { onTestFinished } from "bun:test";

const failure = (status, trace) => Response.json({ errors: ["Internal server error.", trace] }, { status });

export class FlinkStandIn {
  /** By job id: its `state`, its session's `config`, its `statements`, and perhaps a `trace` of its failure. */
  jobs = new Map();
  sessions = new Map();
  logins = new Set();
  isDown = false;
  /** Returns a stack trace to fail a statement with. */
  refuses = () => undefined;
  /** While it is set, an INSERT is accepted and does not reach the cluster. */
  held;

  constructor() {
    const server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: (request) => this.#answer(request) });
    onTestFinished(() => server.stop(true));
    this.url = server.url.origin;
    this.config = {
      "rest.address": "localhost",
      "rest.port": `${server.port}`,
      "execution.checkpointing.dir": "s3://b",
    };
  }

  get states() {
    return [...this.jobs.values()].map(({ state }) => state);
  }

  get lastJob() {
    return [...this.jobs.values()].at(-1);
  }

  /** Lets the INSERTs of the sessions that are still open reach the cluster. */
  release() {
    const held = this.held;
    this.held = undefined;
    for (const session of held) if (!session.isClosed) this.#submit(session);
  }

  #submit(session) {
    const id = session.config["$internal.pipeline.job-id"];
    if (this.jobs.has(id)) session.trace = "DuplicateJobSubmissionException: Job has already been submitted.";
    else this.jobs.set(id, { ...session, state: "RUNNING" });
  }

  async #answer(request) {
    if (this.isDown) return new Response("Bad gateway", { status: 502 });
    this.logins.add(request.headers.get("authorization"));
    const [, root, ...path] = new URL(request.url).pathname.split("/");
    const body = JSON.parse((await request.text()) || "{}");
    if (root === "config") return Response.json({ "refresh-interval": 0 });
    return root === "jobs" ? this.#jobManager(request.method, path) : this.#gateway(request.method, path, body);
  }

  #gateway(method, [, handle, part], body) {
    if (!handle) {
      const sessionHandle = crypto.randomUUID();
      this.sessions.set(sessionHandle, { config: { ...this.config, ...body.properties }, statements: [] });
      return Response.json({ sessionHandle });
    }
    const session = this.sessions.get(handle);
    if (method === "DELETE") session.isClosed = true;
    if (!part) return Response.json({ properties: session.config });
    if (part === "operations") {
      if (session.trace)
        return failure(500, `SqlExecutionException: Failed.\n\tat a.B.c(B.java:1)\nCaused by: ${session.trace}`);
      return Response.json({ resultType: this.held?.includes(session) ? "NOT_READY" : "PAYLOAD" });
    }
    session.statements.push(body.statement);
    session.trace = this.refuses(body.statement);
    if (body.statement.startsWith("INSERT")) this.held?.push(session) ?? this.#submit(session);
    return Response.json({ operationHandle: "o" });
  }

  #jobManager(method, [id, part]) {
    const job = this.jobs.get(id);
    if (!job) return failure(404, "FlinkJobNotFoundException: Could not find Flink job");
    if (method === "POST") return failure(409, "The stand-in takes no checkpoint.");
    if (method === "PATCH") job.state = "CANCELED";
    const completed = job.checkpoint && { id: 1, external_path: job.checkpoint, trigger_timestamp: 0, state_size: 7 };
    if (part === "checkpoints") return Response.json({ latest: { completed } });
    const entries = job.trace ? [{ stacktrace: job.trace, timestamp: 1 }] : [];
    return Response.json(part === "exceptions" ? { exceptionHistory: { entries } } : { status: job.state });
  }
}
