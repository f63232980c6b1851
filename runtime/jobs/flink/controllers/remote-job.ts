/**
 * The one job on a Flink cluster that does the work of a job in the catalog.
 *
 * The job's id is chosen here, and committed before Flink hears of it. So after a crash at any moment mtbin knows which
 * job to ask for. If the cluster does not have it, the same id is sent again, and of two submissions that race, Flink
 * takes one. An id is given up only once its job is known to have run and ended.
 */
import { UserError } from "../../../../core/errors.ts";
import type { JobProgress } from "../../../catalog/jobs/job-progress.ts";
import type { RemoteProgress, Submission } from "../../../catalog/jobs/remote-jobs.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { JOB_MANAGER_KEY } from "../../../options/engine.ts";
import type { Services } from "../../../services/services.ts";
import { pause } from "../../../system/clock.ts";
import { newId } from "../../../system/ids.ts";
import { Cluster, checkpointDirectoryOf } from "../cluster/cluster.ts";
import type { JobManager, JobState } from "../cluster/job-manager.ts";
import type { Script } from "../sql/script.ts";

/** A request that a gateway had sent when its session was closed has arrived by then. */
const IN_FLIGHT_MS = 2000;

/** `LOST`: the cluster had the job and has forgotten it, as after a restart of its JobManager. */
export type RemoteState = JobState | "UNSENT" | "LOST";

export type Purpose = Pick<Submission, "engine" | "purpose" | "replaces">;

export class RemoteJob {
  constructor(
    private readonly services: Services,
    private readonly id: string,
    private readonly signal: AbortSignal,
  ) {}

  get record(): RemoteProgress {
    return this.services.catalog.jobs.byId(this.id)?.progress.remote ?? {};
  }

  /** It may be used only while there is a submission. */
  get jobManager(): JobManager {
    const { engine, jobManagerUrl, jobId } = this.record.submission as Submission;
    return this.#cluster(engine).jobManager(jobManagerUrl, jobId);
  }

  async state(): Promise<RemoteState> {
    const { submission } = this.record;
    if (!submission) return "UNSENT";
    const state = await this.jobManager.state();
    if (state && submission.session) await this.#confirm();
    return state ?? (submission.session ? "UNSENT" : "LOST");
  }

  /** Sends a job that is UNSENT. */
  async submit({ settings, objects, insert }: Script, purpose: Purpose, runtime: Options = {}): Promise<void> {
    const earlier = this.record.submission;
    const jobId = earlier?.jobId ?? newId();
    const own = { "$internal.pipeline.job-id": jobId, "table.dml-sync": "false" };
    await using session = await this.#cluster(purpose.engine).gateway.open({ ...runtime, ...settings, ...own });
    for (const { create } of objects) await session.run(create);
    const checkpoints =
      settings["execution.runtime-mode"] === "batch" ? undefined : `${checkpointDirectoryOf(session)}/${jobId}`;
    if (earlier) await this.#interrupt(earlier);
    // The earlier submission may yet be the one that Flink takes.
    const submission = {
      ...purpose,
      jobId,
      jobManagerUrl: session.jobManagerUrl,
      checkpoints,
      ...earlier,
      session: session.handle,
    };
    await this.update({ submission });
    const refusal = await session.run(insert).catch((error: Error) => error);
    const isKnown = refusal instanceof UserError && refusal.message.includes("DuplicateJobSubmission");
    // Taken for lost, a job that runs on another cluster would be sent again and again.
    if (!isKnown && (await this.jobManager.state()) === undefined) throw refusal ?? misplacedError(this.jobManager);
    await this.#confirm();
  }

  /** Makes sure that the job does not run, and will not begin to. */
  async cancel(): Promise<void> {
    const { submission } = this.record;
    if (!submission) return;
    if (submission.session) {
      await this.#interrupt(submission);
      await pause(this.#cluster(submission.engine).context, IN_FLIGHT_MS);
    }
    await this.jobManager.cancel();
  }

  /** Fails if the job has been removed from the catalog, so that nothing is sent for it afterwards. */
  update(change: Partial<RemoteProgress>): Promise<void> {
    return this.services.catalog.commit(() => this.updateIn(change));
  }

  /** Does as `update`, as part of the caller's commit. */
  updateIn(change: Partial<RemoteProgress>, more: Partial<JobProgress> = {}): void {
    const { jobs } = this.services.catalog;
    const job = jobs.byId(this.id);
    if (!job) throw new Error("The job has been stopped");
    jobs.setProgress(this.id, { ...job.progress, ...more, remote: { ...job.progress.remote, ...change } });
  }

  async #confirm(): Promise<void> {
    const submission = this.record.submission as Submission;
    const link = this.jobManager.link;
    await this.update({ submission: { ...submission, session: undefined }, link });
  }

  async #interrupt({ engine, session }: Submission): Promise<void> {
    if (session) await this.#cluster(engine).gateway.close(session);
  }

  #cluster(engine: Options): Cluster {
    return new Cluster(this.services, engine, this.signal);
  }
}

function misplacedError({ link }: JobManager): UserError {
  return new UserError(
    `The gateway has started a job that is not at ${link}. Cancel it on the gateway's cluster, ` +
      `name that cluster's JobManager in '${JOB_MANAGER_KEY}', and RESUME.`,
  );
}
