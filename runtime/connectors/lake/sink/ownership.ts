/**
 * mtbin removes only what its data directory has written. A table says who created it, and a file's name who wrote it.
 * A copy of a data directory has the same id, so a claim in the table's folder says which of the two has the table.
 */
import { basename } from "node:path";
import { UserError } from "../../../../core/errors.ts";
import { newId } from "../../../system/ids.ts";
import type { ConnectorTable } from "../../connector/connector.ts";
import { type Claimant, ownClaim, removeClaim, takeClaim } from "../../folders/claims.ts";
import type { WithStore } from "../../stores/object-store.ts";
import { type LakePlace, OWNER_KEY } from "../contract/options.ts";
import type { LakeTable } from "../contract/table.ts";

const MARK_DIGITS = 12;

/** It is in the name of each file that this data directory writes. */
export function filePrefixOf(ownerId: string): string {
  return `mt${ownerId.slice(0, MARK_DIGITS)}-`;
}

export class Ownership {
  readonly #mark: string;

  constructor(private readonly place: LakePlace) {
    this.#mark = filePrefixOf(place.options.ownerId ?? newId());
  }

  readonly newName = (): string => this.#mark + newId().slice(0, 20);

  readonly isOurs = (path: string): boolean => basename(path).includes(this.#mark);

  hasCreated({ properties }: LakeTable): boolean {
    return properties[OWNER_KEY] !== undefined && properties[OWNER_KEY] === this.place.options.ownerId;
  }

  /** The definition as a format takes it, with only the table's properties for options. */
  shapeOf(table: ConnectorTable): ConnectorTable {
    const { name, properties, ownerId } = this.place.options;
    return { ...table, name, options: { ...properties, ...(ownerId && { [OWNER_KEY]: ownerId }) } };
  }

  /** With its database. Undefined if the name is taken. */
  async create(table: ConnectorTable): Promise<LakeTable | undefined> {
    const { warehouse, options } = this.place;
    await warehouse.createDatabase(options.database);
    const created = await warehouse.create(options.database, this.shapeOf(table));
    if (created && this.hasCreated(created)) await takeClaim(...this.#claimOn(created));
    return created;
  }

  /** The table, which is created if it is missing. A materialized table replaces rows, so it takes only one of our own. */
  async provide(definition: ConnectorTable): Promise<LakeTable> {
    const { place } = this;
    if (definition.isMaterialized && place.options.ownerId === undefined) {
      throw new UserError(`${place.subject} can be a materialized table only in its catalog. Use CREATE CATALOG.`);
    }
    const table = (await place.find()) ?? (await this.create(definition)) ?? (await place.require());
    if (!definition.isMaterialized) return table;
    if (!this.hasCreated(table)) {
      throw new UserError(`${place.subject} was not created here, so no materialized table may replace its rows.`);
    }
    await takeClaim(...this.#claimOn(table));
    return table;
  }

  async checkDrop(): Promise<void> {
    const table = await this.place.find();
    if (table && this.hasCreated(table)) return void (await ownClaim(...this.#claimOn(table)));
    if (!table || this.place.warehouse.dropsWithoutRemoving) return;
    throw new UserError(
      `${this.place.subject} was not created here, and mtbin removes only files that it has written. ` +
        "Drop it with the tool that made it.",
    );
  }

  async drop(): Promise<void> {
    const { warehouse, options } = this.place;
    await this.checkDrop();
    const table = await this.place.find();
    if (!table) return;
    // Another's table may be registered again from its metadata, which needs our files too.
    if (!this.hasCreated(table)) return warehouse.drop(options.database, options.name, () => false);
    const [{ store }, folder, { ownerId }] = this.#claimOn(table);
    await removeClaim(store, folder, ownerId);
    await warehouse.drop(options.database, options.name, this.isOurs);
  }

  /** For a table that was created here. */
  #claimOn({ store, location, properties }: LakeTable): [WithStore, folder: string, Claimant] {
    const { machine, options } = this.place;
    const identity = { directoryId: properties[OWNER_KEY], generation: machine.paths.generation ?? 0 };
    const subject = `the table '${options.database}.${options.name}'`;
    const claimant = { ...identity, ownerId: identity.directoryId, kind: "catalog", subject } as const;
    return [{ ...machine, store }, store.resolve(location), claimant];
  }
}
