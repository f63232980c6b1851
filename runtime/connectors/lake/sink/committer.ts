/** One writer's commits to a table that others may write to as well. None of theirs is ever replaced. */
import { UnreachableError } from "../../../../core/errors.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import type { LakeChange, LakeTable } from "../contract/table.ts";

/** A writer that keeps losing gives up, and its job tries again later. */
const MOST_ATTEMPTS = 50;
const MOST_PAUSE_MS = 500;

export type Attempt = Omit<LakeChange, "writerId" | "newName">;

export interface CommitterRequest extends Pick<LakeChange, "writerId" | "newName"> {
  readonly kernel: Kernel;
  /** Names the table in an error. */
  readonly subject: string;
}

export class Committer {
  /** Set while it is unknown whether the last commit took place, so that its files must stay. */
  isInDoubt = false;

  /** `published` is the version that the table shows for this writer. */
  constructor(
    public table: LakeTable,
    public published: number | undefined,
    private readonly request: CommitterRequest,
  ) {}

  /**
   * Commits what `plan` makes of the table as it is, and asks it again whenever another commit has come first. Returns
   * false if it gives up. `prepare` gives the table with the changes to its definition that the commit is to record.
   */
  async commit(
    plan: (table: LakeTable) => Promise<Attempt | undefined>,
    prepare = (table: LakeTable): LakeTable => table,
  ): Promise<boolean> {
    const { writerId, newName, kernel, subject } = this.request;
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      if (attempt > 1) await Bun.sleep(Math.random() * Math.min(MOST_PAUSE_MS, 2 ** attempt));
      const base = prepare(await this.refresh());
      const change = await plan(base);
      if (!change) return false;
      this.isInDoubt = true;
      const next = await base.commit({ ...change, writerId, newName }, kernel);
      this.isInDoubt = false;
      if (!next) continue;
      [this.table, this.published] = [next, change.version];
      return true;
    }
    throw new UnreachableError(`${subject} is committed to so often that this writer has not had its turn.`);
  }

  /** It fails if the table is no longer what this writer has made it. A job then opens it again, and puts that right. */
  async refresh(): Promise<LakeTable> {
    const { writerId, subject } = this.request;
    const table = await this.table.refresh();
    if (table === this.table) return table;
    if (table?.id !== this.table.id) throw new UnreachableError(`${subject} has been dropped.`);
    const published = await table.publishedVersion(writerId);
    if (published !== undefined && published !== this.published) {
      throw new UnreachableError(`${subject} has been rolled back, or a copy of this data directory writes to it too.`);
    }
    this.table = table;
    return table;
  }
}
