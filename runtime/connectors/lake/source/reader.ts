/**
 * Follows a lake table. A first poll reads one snapshot. A later one reads the difference between the files of the last
 * snapshot and those of the next, and passes over compactions, so it costs what has changed.
 */
import { UnreachableError } from "../../../../core/errors.ts";
import { type Semantics, semanticsOf } from "../../../../core/types/semantics.ts";
import { SourceReplacedError } from "../../../system/errors.ts";
import { probeEvery } from "../../connector/probe.ts";
import type { InputWait, Position, SourcePiece, SourceReader, SourceRequest } from "../../connector/source.ts";
import type { DataFile } from "../contract/files.ts";
import type { LakeFormat } from "../contract/format.ts";
import { LakePlace } from "../contract/options.ts";
import type { LakeTable, Snapshot } from "../contract/table.ts";
import { laterWins } from "../files/versions.ts";
import { bindFields, checkKey, type FieldIds } from "./binding.ts";
import { difference } from "./difference.ts";
import { type LakePosition, lakePositionIn, SPLIT } from "./position.ts";
import { boundsTest } from "./pruning.ts";
import { LakeScan, type ScanContext } from "./scan.ts";
import { type ScanSettings, scanSettingsOf, wantedSnapshot } from "./settings.ts";

interface Step {
  readonly target: Snapshot;
  readonly changesRows: boolean;
}

const NO_ROWS = { split: SPLIT, batch: null, skippedRows: 0, bytesDone: 0, bytesTotal: 0 };

export class LakeReader implements SourceReader {
  ended = false;
  readonly #settings: ScanSettings;
  #place: LakePlace | undefined;
  /** As the last poll found it. */
  #table: LakeTable | undefined;
  #position: LakePosition | undefined;
  /** The files of the last snapshot that it has reached. With them it can go on after that snapshot has expired. */
  #reachedFiles: { readonly snapshot: string; readonly files: readonly DataFile[] } | undefined;
  #scan: LakeScan | undefined;
  #lastPoll: AsyncGenerator<SourcePiece> | undefined;

  constructor(
    private readonly format: LakeFormat,
    private readonly request: SourceRequest,
    private readonly context: ScanContext & Semantics,
  ) {
    this.#settings = scanSettingsOf(request.table.options);
    this.#position = lakePositionIn(request.positions);
  }

  poll(until?: ReadonlyMap<string, Position>): AsyncIterable<SourcePiece> {
    this.#lastPoll = this.#poll(this.#lastPoll, until);
    return this.#lastPoll;
  }

  awaitInput(wait: InputWait): Promise<void> {
    return probeEvery(this.context.clock, this.#settings.pollIntervalMs ?? Infinity, wait, async () => {
      const table = this.#table;
      const isBehind = this.#position?.snapshot !== (table?.current?.id ?? null);
      // The poll will say what is wrong.
      return isBehind || (await table?.refresh().catch(() => undefined)) !== table;
    });
  }

  async close(): Promise<void> {
    await this.#lastPoll?.return(undefined);
    this.#scan?.retain([]);
  }

  async *#poll(
    previous: AsyncGenerator<SourcePiece> | undefined,
    until: ReadonlyMap<string, Position> | undefined,
  ): AsyncGenerator<SourcePiece> {
    await previous?.return(undefined);
    this.#place ??= await LakePlace.open(this.format, this.request.table.options, this.context);
    const { subject } = this.#place;
    const table = (await this.#table?.refresh()) ?? (await this.#place.require());
    if (!Bun.deepEquals(layoutOf(table), this.#table && layoutOf(this.#table))) this.#reachedFiles = undefined;
    this.#table = table;
    if (this.#position && this.#position.tableId !== table.id) {
      throw new SourceReplacedError(`${subject} has been dropped and made again.`);
    }
    const ids: FieldIds = JSON.parse(this.#position?.fields ?? "{}");
    const scan = this.#scanOf(table, ids);
    const known = { snapshot: null, ...this.#position, tableId: table.id, fields: JSON.stringify(ids) };
    if (!Bun.deepEquals(known, this.#position)) yield this.#moved(known);

    const wanted = await wantedSnapshot(table, this.#settings, subject);
    const limit = until && lakePositionIn(until)?.snapshot;
    const goal = until ? (limit ? await this.#require(table, limit) : null) : wanted;
    if (known.target !== undefined && (goal || !until))
      yield* this.#step(table, scan, await this.#require(table, known.target));
    if (!goal && !until && this.#position?.snapshot)
      throw new SourceReplacedError(`${subject} has lost all its snapshots.`);
    for (const { target, changesRows } of goal ? await this.#wayTo(table, goal, until !== undefined) : []) {
      if (changesRows) yield* this.#step(table, scan, target);
      else yield this.#reached(target, await table.files(target));
    }
    const isThere = this.#position?.snapshot === (wanted?.id ?? null);
    this.ended = (this.request.snapshot || this.#settings.pollIntervalMs === null) && (isThere || !until);
  }

  /** It stops before and after each compaction, and takes all the commits between two of them in one step. */
  async #wayTo(table: LakeTable, goal: Snapshot, isBound: boolean): Promise<Step[]> {
    const { snapshot: id } = this.#position as LakePosition;
    const direct = [{ target: goal, changesRows: true }];
    if (id === null || id === goal.id) return id === null ? direct : [];
    const from = this.#filesAt(id) ? await table.snapshot(id) : await this.#require(table, id);
    if (!from) return direct;
    const between = await table.snapshotsBetween(from, goal);
    // Either the table has been rolled back, or this reader is ahead of the one that bounds it.
    if (!between) return isBound && (await table.snapshotsBetween(goal, from)) ? [] : direct;
    const steps = between
      .filter(
        ({ isCompaction }, index) => isCompaction || index === between.length - 1 || between[index + 1].isCompaction,
      )
      .map((target) => ({ target, changesRows: !target.isCompaction }));
    // Where each step must read the older versions again, one long step costs less than several.
    const rereads = table.versioning && !(this.#scan?.decoding.takesUpserts && laterWins(table.versioning));
    return rereads && steps.filter(({ changesRows }) => changesRows).length > 1 ? direct : steps;
  }

  async *#step(table: LakeTable, scan: LakeScan, target: Snapshot): AsyncGenerator<SourcePiece> {
    const start = this.#position as LakePosition;
    const { tableId, fields, snapshot } = start;
    const { timeMs } = target;
    try {
      const before =
        snapshot === null ? [] : (this.#filesAt(snapshot) ?? (await table.files(await this.#require(table, snapshot))));
      const after = await (this.#isQuery && scan.decoding.read.hints.length > 0
        ? table.filesWhere(target, boundsTest(table, scan.decoding))
        : table.files(target));
      const readings = difference(table, before, after, scan.decoding.takesUpserts);
      scan.retain(after);
      for await (const { progress, ...piece } of scan.read(table, readings, start, timeMs)) {
        const moved = this.#moved({ tableId, fields, snapshot, target: target.id, ...progress });
        yield { ...moved, ...piece, arrivedMs: timeMs, isPartial: snapshot !== null };
      }
      yield this.#reached(target, after);
    } catch (error) {
      // A file that has gone is no damage if its snapshot has gone too.
      const now = error instanceof UnreachableError ? undefined : await table.refresh();
      for (const id of [snapshot, target.id]) if (now && id) await this.#require(now, id);
      throw error;
    }
  }

  /** Any other reader records its place in the list of all files. */
  get #isQuery(): boolean {
    const { snapshot, retracts, positions } = this.request;
    return snapshot && !retracts && positions.size === 0;
  }

  #filesAt(snapshot: string): readonly DataFile[] | undefined {
    return this.#reachedFiles?.snapshot === snapshot ? this.#reachedFiles.files : undefined;
  }

  async #require(table: LakeTable, id: string): Promise<Snapshot> {
    const snapshot = await table.snapshot(id);
    if (snapshot) return snapshot;
    const problem = `${this.#place?.subject} no longer has the snapshot ${id}`;
    if (this.request.snapshot && !this.request.retracts)
      throw new UnreachableError(`${problem}, which was being read. Try again.`);
    throw new SourceReplacedError(
      `${problem}, which expired or was rolled back before all that followed it had been read.`,
    );
  }

  #reached(snapshot: Snapshot, files: readonly DataFile[]): SourcePiece {
    this.#reachedFiles = { snapshot: snapshot.id, files };
    const { tableId, fields } = this.#position as LakePosition;
    return this.#moved({ tableId, fields, snapshot: snapshot.id });
  }

  #moved(position: LakePosition): SourcePiece {
    this.#position = position;
    return { ...NO_ROWS, position };
  }

  #scanOf(table: LakeTable, ids: FieldIds): LakeScan {
    const { table: declared, read, retracts } = this.request;
    const { schema, nameMapping, versioning, storeOptions } = table;
    const columns = read.columns.map((column) => read.relation.columns[column]).filter(({ metadata }) => !metadata);
    const fields = bindFields(declared, columns, schema.fields, ids);
    const isRelaxed = ({ id, type }: (typeof fields)[number]): boolean =>
      !type.nullable && schema.fields.some((present) => present.id === id && present.type.nullable);
    if (read.relation.enforcesKey) checkKey(declared, read.relation, schema, ids);
    const takesUpserts = !retracts && read.relation.enforcesKey === true;
    const relaxed = [...fields.keys()].filter((column) => isRelaxed(fields[column]));
    const decoding = {
      table: declared,
      read,
      ...semanticsOf(this.context),
      fields,
      relaxed,
      nameMapping,
      versioning,
      storeOptions,
      takesUpserts,
    };
    if (!this.#scan || !Bun.deepEquals(this.#scan.decoding, decoding))
      this.#scan = new LakeScan(table, decoding, this.request, this.context);
    return this.#scan;
  }
}

/** Files that were listed under another one cannot be compared with the table's present files. */
function layoutOf({ schema, versioning }: LakeTable): unknown {
  const partitions = schema.fields.filter(({ name }) => schema.partitionBy.includes(name));
  return [versioning?.key, partitions];
}
