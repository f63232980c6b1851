import type { Lsn } from "../../../core/formats/postgres/lsn.ts";
import type { Transaction } from "../../../core/formats/postgres/pgoutput.ts";
import { RESTORED, type SlotPosition } from "../../connectors/postgres-cdc/slot.ts";
import { SourceReplacedError } from "../../system/errors.ts";

/**
 * A server that is put back to an earlier state keeps its slot, and writes other transactions at the same places in its
 * WAL. That slot is behind our position, so it sends some of the past again, which must then be the past that we know.
 */
export class HistoryCheck {
  #awaitsLast: boolean;

  /** `startLsn` is where the stream starts. */
  constructor(
    private readonly position: SlotPosition,
    startLsn: Lsn,
  ) {
    this.#awaitsLast = position.last !== undefined && position.last.lsn >= startLsn;
  }

  transaction({ lsn, time }: Transaction): void {
    const { last } = this.position;
    if (lsn >= this.position.lsn || (last && lsn < last.lsn)) this.reached(lsn);
    else if (lsn === last?.lsn && time === last.time) this.#awaitsLast = false;
    else throw new SourceReplacedError(RESTORED);
  }

  reached(lsn: Lsn): void {
    if (this.#awaitsLast && lsn >= this.position.lsn) throw new SourceReplacedError(RESTORED);
  }
}
