/** How a request to S3 is tried again, and what its failure means. A network keeps real time, whatever the engine's clock. */

import { messageOf, UnreachableError, UserError } from "../../../core/errors.ts";
import { systemClock as clock } from "../../system/clock.ts";
import { RefusedError } from "../../system/errors.ts";

/** The pauses double, and add up to about two seconds. A job then tries again by itself, and says that it is DEGRADED. */
const MOST_TRIES = 7;
const FIRST_PAUSE_MS = 30;
/** A request has so long, and more for each byte that it carries. None is tried again after this time. */
const PATIENCE_MS = 10_000;
const SLOWEST_BYTES_PER_MS = 20;

const KEYS_ADVICE = "Check 's3.access-key' and 's3.secret-key', or the AWS_* variables, and the bucket's policy.";
const REGION_ADVICE = "Check 's3.region' and 's3.endpoint'.";
/**
 * The codes that another try would only give again, until someone does as advised. Bun's client reports no status, so
 * any code that is neither here nor a mistake counts as passing.
 */
const REFUSALS: readonly (readonly [RegExp, string])[] = [
  [/^NoSuchBucket$/, "Create the bucket first."],
  [/^40[013]$|AccessDenied|AccessDisabled|AccessKeyId|Signature|Token|Unauthorized|Forbidden/, KEYS_ADVICE],
  [/^30\d$|Redirect|^Authorization|Region|Location/, REGION_ADVICE],
  [/Skewed/, "Set this machine's clock."],
];
const MISTAKE =
  /^(?:405|411|414|501)$|^ERR_S3_INVALID|^Invalid(?:Argument|BucketName|Request)|ObjectState|ObjectName|TooLong|TooLarge|NotImplemented/;

/** S3's answer to a request that it did not carry out. Its code is the status if the answer had no body. */
export class S3Failure extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }

  static async of(response: Response): Promise<S3Failure> {
    const body = await response.text();
    const [code, message] = ["Code", "Message"].map((tag) => new RegExp(`<${tag}>([^<]{1,300})<`).exec(body)?.[1]);
    const region = response.headers.get("x-amz-bucket-region");
    const where = region && response.status < 403 ? `; the bucket is in ${region}` : "";
    return new S3Failure(
      code ?? String(response.status),
      `${message?.replace(/\.$/, "") ?? `HTTP ${response.status}`}${where}`,
    );
  }
}

export interface Attempt {
  /** It aborts when the time is up. */
  readonly signal: AbortSignal;
  /** Whether an earlier try has failed, which may yet have been carried out. */
  readonly isRepeated: boolean;
  /** Gives the try the time that so many more bytes may take. */
  expect(bytes: number): void;
}

/** `action` is for messages, such as `read 's3://a/b' at http://localhost:9000`. */
export async function withRetries<T>(action: string, send: (attempt: Attempt) => Promise<T>): Promise<T> {
  const startedMs = clock.nowMs();
  for (let tries = 1; ; tries++) {
    try {
      return await withinTime(tries > 1, send);
    } catch (error) {
      if (error instanceof UserError) throw error;
      // The error is not kept as a cause, as it may hold a signed address.
      const { code = "" } = error as { code?: string };
      const problem = `Cannot ${action}: ${reasonOf(error, String(code))}.`;
      const refusal = REFUSALS.find(([codes]) => codes.test(code));
      if (refusal) throw new RefusedError(`${problem} ${refusal[1]}`);
      if (MISTAKE.test(code)) throw new UserError(problem);
      if (tries === MOST_TRIES || clock.nowMs() - startedMs >= PATIENCE_MS) throw new UnreachableError(problem);
    }
    const pauseMs = FIRST_PAUSE_MS * 2 ** (tries - 1) * (0.5 + Math.random());
    await Bun.sleep(pauseMs);
  }
}

/** Bun's client takes no signal, so a request of its own that runs late is left behind. */
async function withinTime<T>(isRepeated: boolean, send: (attempt: Attempt) => Promise<T>): Promise<T> {
  const aborter = new AbortController();
  const { promise: late, reject } = Promise.withResolvers<never>();
  let cancel = (): void => {};
  const expect = (bytes: number): void => {
    cancel();
    cancel = clock.after(PATIENCE_MS + bytes / SLOWEST_BYTES_PER_MS, () => {
      reject(new Error("it does not answer"));
      aborter.abort();
    });
  };
  expect(0);
  try {
    return await Promise.race([send({ signal: aborter.signal, isRepeated, expect }), late]);
  } finally {
    cancel();
  }
}

function reasonOf(error: unknown, code: string): string {
  if (/^(?:Connection|ECONN|FailedToOpenSocket|ENOTFOUND|EPIPE)/.test(code)) return `the connection failed (${code})`;
  if (code === "UnknownError") return "it answers with an error that has no code";
  const message = messageOf(error)
    .replace(/\s+/g, " ")
    .replace(/\?X-Amz-\S*/g, "")
    .slice(0, 300)
    .replace(/\.? ?$/, "");
  return /^\d*$/.test(code) ? message : `${message} (${code})`;
}
