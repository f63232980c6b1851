/**
 * Writes to a lake table, a snapshot for each commit. The snapshot records the version that it reaches, so a writer that is
 * opened again goes on from there. A materialized table's writer that finds no such record replaces all that the table holds.
 */

import type { Batch } from "../../../../core/batch/batch.ts";
import { batchOf, rowsOf } from "../../../../core/batch/values.ts";
import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { physicalKey } from "../../../../core/plan/table-schema.ts";
import { SinkEmptiedError } from "../../../system/errors.ts";
import { newId } from "../../../system/ids.ts";
import type { ConnectorContext } from "../../connector/connector.ts";
import type { SinkCommit, SinkRequest, SinkWriter } from "../../connector/sink.ts";
import type { LakePlace } from "../contract/options.ts";
import type { LakeTable } from "../contract/table.ts";
import { RowFinder } from "../files/row-finder.ts";
import { Changes, type Replaced } from "./changes.ts";
import { Committer } from "./committer.ts";
import { Conformer, converter } from "./conform.ts";
import { discard, type NewFiles } from "./new-files.ts";
import { Ownership } from "./ownership.ts";
import { Upkeep } from "./upkeep.ts";

/** That of a materialized table's writer. An INSERT job's is its outbox's, and its snapshots bear the job's id. */
interface State {
  readonly writerId: string;
  readonly version: number;
}

interface Start {
  readonly table: LakeTable;
  readonly writerId: string;
  readonly published: number | undefined;
  /** Whether the first commit gives the table its rows and its shape anew. */
  readonly startsAfresh: boolean;
}

interface OpenCommit {
  readonly table: LakeTable;
  readonly conformer: Conformer;
  readonly changes: Changes;
}

export async function openWriter(
  place: LakePlace,
  request: SinkRequest,
  context: ConnectorContext,
): Promise<SinkWriter> {
  const ownership = new Ownership(place);
  return new LakeWriter(place, ownership, request, context, await startOf(place, ownership, request));
}

async function startOf(place: LakePlace, ownership: Ownership, request: SinkRequest): Promise<Start> {
  if (!request.table.isMaterialized) {
    const [table, { writerId }] = [await place.require(), request];
    return { table, writerId, published: await table.publishedVersion(writerId), startsAfresh: false };
  }
  const table = await ownership.provide(request.table);
  if (request.replaced) {
    if (!table.current) throw new SinkEmptiedError(`${place.subject} has lost its rows.`);
    return { table, writerId: newId(), published: undefined, startsAfresh: false };
  }
  const state = request.state as State | null;
  const published = state ? await table.publishedVersion(state.writerId) : undefined;
  if (state && published !== undefined && published >= state.version) {
    return { table, writerId: state.writerId, published, startsAfresh: false };
  }
  return { table, writerId: newId(), published: undefined, startsAfresh: true };
}

class LakeWriter implements SinkWriter {
  readonly #committer: Committer;
  readonly #upkeep: Upkeep;
  readonly #finder = new RowFinder();
  #startsAfresh: boolean;
  /** The commit that is under way, from its first row. */
  #open: OpenCommit | undefined;
  /** The last commit, until its upkeep is done. */
  #committed: { readonly files: NewFiles; readonly isLast: boolean } | undefined;

  constructor(
    private readonly place: LakePlace,
    private readonly ownership: Ownership,
    private readonly request: SinkRequest,
    { clock }: ConnectorContext,
    private readonly start: Start,
  ) {
    const [{ kernel }, { table, published, writerId }] = [request, start];
    this.#committer = new Committer(table, published, {
      writerId,
      kernel,
      newName: ownership.newName,
      subject: place.subject,
    });
    this.#upkeep = new Upkeep(this.#committer, ownership, { kernel, clock });
    this.#startsAfresh = start.startsAfresh;
  }

  get publishedVersion(): number {
    return this.#committer.published ?? 0;
  }

  /** A table that is about to be reshaped may cease to merge by key. */
  get keepsLast(): boolean {
    return !this.#startsAfresh && this.#committer.table.merging !== undefined;
  }

  async write(batch: Batch): Promise<void> {
    if (batch.length === 0) return;
    const { conformer, changes } = await this.#begin();
    await changes.add(conformer.conform(batch));
  }

  async prepare({ version, ended }: SinkCommit): Promise<State> {
    if (this.#open || this.#startsAfresh || this.request.overwrite) {
      const { table, changes } = await this.#begin();
      const committing = this.#committer.commit(
        async (latest) => {
          if (this.#startsAfresh && !Bun.deepEquals(latest.schema, table.schema)) {
            throw new UnreachableError(`${this.place.subject} was altered while its rows were being replaced.`);
          }
          const change = await changes.against(latest);
          const isEmpty = change.added.length + change.removed.length + change.deleted.length === 0;
          return isEmpty && !this.#startsAfresh ? undefined : { ...change, version, isLasting: !ended };
        },
        (latest) => this.#asDefined(latest),
      );
      // Any other writer is opened again, and learns then what the table has.
      const isLastChance = ended && !this.request.table.isMaterialized;
      await (isLastChance ? committing.catch((error) => this.#committer.confirm(version, error)) : committing);
      [this.#open, this.#startsAfresh, this.#committed] = [undefined, false, { files: changes.files, isLast: ended }];
    }
    return { writerId: this.start.writerId, version: this.publishedVersion };
  }

  async complete(): Promise<void> {
    const committed = this.#committed;
    this.#committed = undefined;
    if (!committed) return;
    await this.#upkeep.run(committed.files).catch((error: unknown) => {
      // A statement has its rows in, and must not look as if it should be run again. The next writer does the upkeep.
      if (!(committed.isLast && error instanceof UserError)) throw error;
    });
  }

  async close(): Promise<void> {
    this.#finder[Symbol.dispose]();
    if (this.#open && !this.#committer.isInDoubt) await discard(this.#open.table, this.#open.changes.files.written);
  }

  async #begin(): Promise<OpenCommit> {
    if (this.#open) return this.#open;
    const { request, ownership, place } = this;
    const table = this.#asDefined(await this.#committer.refresh());
    const conformer = new Conformer(request, table.schema.fields, place.subject);
    const key = physicalKey(request.table.schema);
    const changes = new Changes(table, {
      kernel: request.kernel,
      finder: this.#finder,
      identity: conformer.targets.filter((_, index) => key?.includes(request.columns[index].name) ?? true),
      upserts: key !== undefined,
      replaced: this.#startsAfresh ? "all" : this.#replaced(table, conformer),
      newName: ownership.newName,
    });
    this.#open = { table, conformer, changes };
    return this.#open;
  }

  /** Once its rows are in, a materialized table leaves alone the columns and the partitions that others add. */
  #asDefined(table: LakeTable): LakeTable {
    if (!this.request.table.isMaterialized) return table;
    const shape = this.ownership.shapeOf(this.request.table);
    return this.#startsAfresh ? table.reshaped(shape) : table.withProperties(shape.options);
  }

  /** As in Flink, an INSERT OVERWRITE replaces the partitions that it writes to. It empties one that it names in full. */
  #replaced(table: LakeTable, { targets }: Conformer): Replaced | undefined {
    const { overwrite, replaced, columns, kernel } = this.request;
    if (!overwrite) return undefined;
    if (!replaced && !table.isPartitioned) return "all";
    const isWhole = overwrite.length > 0 && overwrite.length === table.schema.partitionBy.length;
    const scopes = replaced ?? (isWhole ? [overwrite] : []);
    const indices = (scopes[0] ?? []).map(([name]) => columns.findIndex((column) => column.name === name));
    const given = batchOf(
      indices.map((index) => columns[index].type),
      scopes.map((scope) => scope.map(([, value]) => value)),
    );
    const fields = indices.map((index) => targets[index]);
    const held = given.columns.map((column, at) =>
      converter(kernel, column.type, fields[at].type, "partition")(column),
    );
    return { fields, values: rowsOf({ ...given, columns: held }), written: !replaced };
  }
}
