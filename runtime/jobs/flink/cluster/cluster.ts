/** A table's Flink cluster: its SQL Gateway and its JobManager. */

import { UserError } from "../../../../core/errors.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import { addressesOf, CONFIG_PREFIX } from "../../../options/engine.ts";
import type { Host, Version } from "../../../services/remote-engine.ts";
import { Gateway, type Session } from "./gateway.ts";
import { JobManager } from "./job-manager.ts";
import type { CallContext } from "./rest.ts";
import { scrubbed } from "./secrets.ts";

const CHECKPOINT_DIRECTORY_KEY = "execution.checkpointing.dir";

export class Cluster {
  readonly context: CallContext;
  readonly gateway: Gateway;
  readonly #jobManagerUrl: string | undefined;

  /** `engine` is a table's `engine.*` options. `coming` is a version whose secrets the catalog does not have yet. */
  constructor({ catalog, machine }: Host, engine: Options, signal: AbortSignal, coming?: Version) {
    const { gatewayUrl, jobManagerUrl } = addressesOf(engine);
    this.context = { clock: machine.clock, signal, scrub: (text) => scrubbed(text, catalog, coming) };
    this.gateway = new Gateway(gatewayUrl, this.context);
    this.#jobManagerUrl = jobManagerUrl;
  }

  /** `found` is where the gateway said that its JobManager is. */
  jobManager(found: string, jobId: string): JobManager {
    return new JobManager(this.#jobManagerUrl ?? found, jobId, this.context);
  }
}

export function checkpointDirectoryOf({ config }: Session): string {
  const directory = config[CHECKPOINT_DIRECTORY_KEY] ?? config["state.checkpoints.dir"];
  if (directory) return directory.replace(/\/+$/, "");
  throw new UserError(
    `The Flink cluster has no '${CHECKPOINT_DIRECTORY_KEY}', so a job could be neither suspended nor restored. ` +
      `Set it there, or as the table's option '${CONFIG_PREFIX}${CHECKPOINT_DIRECTORY_KEY}'.`,
  );
}
