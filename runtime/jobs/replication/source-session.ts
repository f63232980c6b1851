import type { Options } from "../../connectors/connector/connector.ts";
import { Connection } from "../../connectors/database/connection.ts";
import { type SlotSettings, slotSettingsOf } from "../../connectors/postgres-cdc/settings.ts";
import { untilAborted } from "../../system/locks.ts";
import type { Machine } from "../../system/machine.ts";

/** The connection on which a slot's job asks its server small questions. It is opened by the first, and again for new options. */
export class SourceSession {
  #open: { readonly options: Options; readonly connection: Promise<Connection> } | undefined;

  /** The signal ends any wait, as a server that does not answer must not keep the job from stopping. */
  constructor(
    private readonly machine: Machine,
    private readonly signal: AbortSignal,
  ) {}

  async ask<T>(options: Options, question: (connection: Connection, settings: SlotSettings) => Promise<T>): Promise<T> {
    if (!Bun.deepEquals(this.#open?.options, options)) this.close();
    const settings = slotSettingsOf(options);
    this.#open ??= { options, connection: Connection.open(settings.address, this.machine) };
    const answer = this.#open.connection.then((connection) => question(connection, settings));
    await untilAborted(answer, this.signal);
    return answer;
  }

  close(): void {
    // If it could not be opened, its question has failed already.
    this.#open?.connection.then((connection) => connection.close()).catch(() => {});
    this.#open = undefined;
  }
}
