/** A table's rows, and then its changes commit by commit. A version is the number of a commit. */

import type { Batch } from "../../core/batch/batch.ts";
import { batchOf, constantColumn } from "../../core/batch/values.ts";
import { KIND_FIELD } from "../../core/consolidate/row-kinds.ts";
import { UserError } from "../../core/errors.ts";
import { occupy } from "../../core/limits.ts";
import { BIGINT, BOOLEAN, type Field, notNull } from "../../core/types/sql-type.ts";
import { requireFollowable } from "../catalog/jobs/replicas.ts";
import { type CatalogObject, isStored, type StoredTable } from "../catalog/objects/definitions.ts";
import { columnNumbers } from "../ddl/tables/tables.ts";
import type { ChangesRequest } from "../execution/batch/table-changes.ts";
import { runsOnFlink } from "../options/engine.ts";
import { readSettings } from "../options/settings.ts";
import type { Encode } from "../results/encoding.ts";
import { inPages } from "../results/pages.ts";
import { Result } from "../results/result.ts";
import { shapeOf } from "../services/changelog-cursor.ts";
import type { EngineParts } from "../statements/context/context.ts";
import type { TableCommit } from "../storage/tables/table-reader.ts";
import { LIMITS } from "../system/limits.ts";

export interface SubscribeOptions {
  /** The last version that the subscriber has whole. Without it, or with 0, a snapshot comes first. */
  readonly after?: number;
  /** False ends it at the present version. */
  readonly follow?: boolean;
  readonly signal?: AbortSignal;
}

/** The changes after the version that was asked for are not kept. */
export class VersionGoneError extends UserError {}

/** The rows of a snapshot or of one commit, each led by its kind. Read them before asking for the next commit. */
export class TableChanges extends Result {
  /** If there are any, "+" replaces the row that agrees on these columns, and "-" removes it. */
  readonly key: readonly string[];

  constructor(
    table: StoredTable,
    /** A snapshot replaces all that came before it. */
    readonly isSnapshot: boolean,
    readonly version: number,
    batches: AsyncIterable<Batch>,
    timeZone: string,
    encode: Encode,
  ) {
    super("query", [KIND_FIELD, ...table.layout.fields], batches, timeZone, [], true, encode);
    this.key = keyOf(table).map((column) => table.layout.fields[column].name);
  }
}

const VERSION_FIELD: Field = { name: "$version", type: notNull(BIGINT) };
const LAST_FIELD: Field = { name: "$last", type: notNull(BOOLEAN) };

/** Subscribers that share a page get one stamped page of it, and so share its text too. */
const stampedPages = new WeakMap<Batch, Batch>();

function stamped(page: Batch, version: number, isLast: boolean): Batch {
  return stampedPages.getOrInsertComputed(page, ({ columns, length }) => ({
    length,
    weights: null,
    columns: [
      constantColumn(VERSION_FIELD.type, BigInt(version), length),
      { ...constantColumn(LAST_FIELD.type, false, 0), length, values: new Uint8Array(length).fill(Number(isLast), -1) },
      ...columns,
    ],
  }));
}

/** It holds nothing until it is read, and lets go when the reading ends. */
export class Subscription implements AsyncIterable<TableChanges> {
  readonly #table: StoredTable;
  readonly #timeZone: string;

  constructor(
    private readonly parts: EngineParts,
    object: CatalogObject,
    private readonly options: SubscribeOptions,
  ) {
    this.#table = subscribable(object);
    this.#timeZone = readSettings(parts.defaultSettings).timeZone;
    this.#checkResumable();
    // Tried now as well, so that a caller is refused before it has begun to answer.
    occupy("subscribers")[Symbol.dispose]();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<TableChanges> {
    using _place = occupy("subscribers");
    this.#checkResumable();
    let { after } = this.options;
    for (;;) {
      const table = this.parts.catalog.objects.byId(this.#table.id);
      if (!table) throw new UserError(`The table '${this.#table.name[2]}' has been dropped.`);
      const isRedefined = yield* this.#follow(subscribable(table), after);
      if (!isRedefined) return;
      after = undefined;
    }
  }

  /** All its changes as one result, for the forms that have nothing but rows. An empty page follows each commit. */
  flattened(): Result {
    const fields = [VERSION_FIELD, LAST_FIELD, KIND_FIELD, ...this.#table.layout.fields];
    const { encode } = this.parts.changelogs;
    return new Result("query", fields, this.#flatBatches(fields), this.#timeZone, [], true, encode, { order: [] });
  }

  async *#flatBatches(fields: readonly Field[]): AsyncGenerator<Batch> {
    const types = fields.map(({ type }) => type);
    let hasBegun = Boolean(this.options.after);
    if (hasBegun) yield batchOf(types, []);
    for await (const { isSnapshot, version, batches } of this) {
      if (isSnapshot && (hasBegun || this.#isRedefined())) {
        throw new UserError(`The columns of '${this.#table.name[2]}' have changed. Subscribe again, for a snapshot.`);
      }
      hasBegun = true;
      let previous: Batch | undefined;
      for await (const batch of batches) {
        if (batch.length === 0) continue;
        if (previous) yield stamped(previous, version, false);
        previous = batch;
      }
      if (previous) yield stamped(previous, version, true);
      yield batchOf(types, []);
    }
  }

  /** Returns whether it ended because the table no longer has this shape. */
  async *#follow(table: StoredTable, after: number | undefined): AsyncGenerator<TableChanges, boolean> {
    const { parts } = this;
    const { catalog, changelogs, machine } = parts;
    const { follow = true, signal } = this.options;
    const endsAt = follow ? Infinity : catalog.lastCommit;
    using cursor = changelogs.openCursor([table], after || catalog.lastCommit, signal);
    const { worker } = cursor.resources.use(parts.workers.lease());
    const audience = cursor.resources.use(changelogs.shared.join(table.id + shapeOf(table)));
    const decode = (contents: ChangesRequest["contents"], signal?: AbortSignal): AsyncGenerator<Batch> =>
      inPages(worker.stream("changes", { layout: table.layout, key: keyOf(table), contents }, { signal }));
    async function* decodeForAll(commit: TableCommit): AsyncGenerator<Batch> {
      using _pin = parts.storage.pin(table.id, cursor.position);
      yield* decode(commit);
    }
    async function* pagesOf(contents: ChangesRequest["contents"]): AsyncGenerator<Batch> {
      const shared = "number" in contents ? await audience.pagesOf(contents, () => decodeForAll(contents)) : undefined;
      yield* shared ?? decode(contents, cursor.signal);
    }
    const changes = (version: number, contents: ChangesRequest["contents"]): TableChanges => {
      this.#checkReadable();
      const batches = cursor.guarded(pagesOf(contents));
      return new TableChanges(table, !("number" in contents), version, batches, this.#timeZone, changelogs.encode);
    };

    await changelogs.keep(table, cursor.position);
    // A commit that is under way may be moving the files of earlier versions, as it knew nothing of this cursor.
    if (after) await catalog.betweenCommits(() => {});
    if (!after) yield changes(cursor.position, catalog.segments.liveAt(table.id, cursor.position));
    while (cursor.position < endsAt) {
      if (cursor.redefined) return true;
      this.#checkReadable();
      const { position, target } = cursor;
      for (const commit of catalog.segments.commitsBetween(table.id, position, target)) {
        yield changes(commit.number, commit);
      }
      cursor.moveTo(target);
      await changelogs.keep(table, target);
      if (follow && cursor.isCaughtUp) await cursor.sleepUntil(machine.clock.nowMs() + LIMITS.leaseRenewalMs);
    }
    return false;
  }

  #checkReadable(): void {
    const table = this.parts.catalog.objects.byId(this.#table.id);
    if (table) this.parts.access.require("SELECT", table);
    requireFollowable(this.parts.catalog, this.#table.id, () => this.#table.layout.fields);
  }

  #isRedefined(): boolean {
    return shapeOf(this.parts.catalog.objects.byId(this.#table.id)) !== shapeOf(this.#table);
  }

  #checkResumable(): void {
    const { after } = this.options;
    if (after !== undefined && !(Number.isSafeInteger(after) && after >= 0)) {
      throw new UserError(`A version is a whole number, as a subscription gave it, not ${after}.`);
    }
    const oldest = this.parts.changelogs.oldestVersion(this.#table.id) ?? Infinity;
    if (!after || (after >= oldest && after <= this.parts.catalog.lastCommit && !this.#isRedefined())) return;
    const name = this.#table.name[2];
    const problem =
      after > this.parts.catalog.lastCommit
        ? `The table '${name}' has no version ${after} yet.`
        : `The changes of '${name}' after version ${after} are not kept: they are over a day old, they passed the limit changelog-size, its columns have changed since, or a backup was restored.`;
    throw new VersionGoneError(`${problem} Subscribe with no version, for a snapshot.`);
  }
}

function subscribable(object: CatalogObject): StoredTable {
  if (isStored(object) && runsOnFlink(object)) {
    throw new UserError(
      `'${object.name[2]}' runs on Flink, so its changes are in its sink. Read that, or SELECT in streaming mode.`,
    );
  }
  if (isStored(object)) return object;
  const what = object.kind === "view" ? "view" : "table behind a connector";
  throw new UserError(
    `'${object.name[2]}' is a ${what}, which has no versions. Follow a SELECT of it, or subscribe to a materialized table over it.`,
  );
}

function keyOf({ layout, schema }: StoredTable): readonly number[] {
  return schema.primaryKey ? columnNumbers(schema, schema.primaryKey.columns) : layout.key;
}
