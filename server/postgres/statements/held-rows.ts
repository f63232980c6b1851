import type { Page, RowLayout } from "../../../runtime/engine.ts";
import type { ColumnDescription } from "../wire/backend.ts";
import { PostgresError } from "../wire/errors.ts";
import type { Rows } from "./statement.ts";

/** Rows that are few, and are all made at the first read, which says in what form their values are wanted. */
export class HeldRows implements Rows {
  readonly areLive = false;
  areOver = false;
  /** A DataRow each. */
  #unread: Buffer[] | undefined;

  constructor(
    readonly columns: readonly ColumnDescription[],
    private readonly make: (areBinary: readonly boolean[]) => Buffer[] | Promise<Buffer[]>,
  ) {}

  async *read(most: number, layout: RowLayout): AsyncGenerator<Page> {
    if (layout.kind !== "rows") throw new PostgresError("unsupported", "COPY cannot read the catalog.");
    this.#unread ??= await this.make(layout.areBinary);
    const rows = this.#unread.splice(0, most);
    this.areOver = rows.length < most;
    yield { bytes: rows.length === 1 ? rows[0] : Buffer.concat(rows), count: rows.length };
  }
}
