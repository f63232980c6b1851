import type { Batch } from "../../batch/batch.ts";
import { batchOf, rowsOf } from "../../batch/values.ts";
import type { StateTable } from "../../kernel/state-table.ts";
import { REGISTERS } from "../../physical/operators/definition.ts";

/** A few named numbers that survive a restart, such as a counter or a watermark. */
export class Registers implements StateTable {
  readonly types = REGISTERS.types;
  readonly layout = { types: REGISTERS.types, key: [0], signedZeros: false, group: null, order: [] };
  /** They are bookkeeping, and do not count towards the size of a job's state. */
  readonly rowCount = 0;
  readonly bytes = 0;
  readonly #values = new Map<string, number>();
  readonly #changed = new Set<string>();

  get(name: string, initial: number): number {
    return this.#values.get(name) ?? initial;
  }

  /** Moves a register up to `value`, if that is above it. */
  raise(name: string, value: number, initial: number): void {
    if (value > this.get(name, initial)) this.set(name, value);
  }

  set(name: string, value: number): void {
    this.#values.set(name, value);
    this.#changed.add(name);
  }

  *checkpoint(whole: boolean): Iterable<Batch> {
    const rows = [...this.#values].filter(([name]) => whole || this.#changed.has(name));
    this.#changed.clear();
    if (rows.length > 0) yield batchOf(this.types, rows);
  }

  restore(batch: Batch): void {
    for (const [name, value] of rowsOf(batch)) this.#values.set(name as string, value as number);
  }
}
