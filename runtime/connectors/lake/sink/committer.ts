/** One writer's commits to a table that others may write to as well. None of theirs is ever replaced. */
import { UnreachableError } from "../../../../core/errors.ts";
import type { Kernel } from "../../../../core/kernel/kernel.ts";
import { RefusedError } from "../../../system/errors.ts";
import type { LakeChange, LakeTable } from "../contract/table.ts";

/** A writer that keeps losing gives up, and its job tries again later. */
const MOST_ATTEMPTS = 50;
const MOST_PAUSE_MS = 500;
/** The store tries each of them several times. */
const MOST_INQUIRIES = 3;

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

  /**
   * For a commit that has failed, and that nobody will try again. It returns if the table has that version after all, as a
   * user who saw the failure would add the rows a second time.
   */
  async confirm(version: number, failure: unknown): Promise<void> {
    if (!this.isInDoubt || !(failure instanceof UnreachableError) || failure instanceof RefusedError) throw failure;
    for (let inquiry = 0; inquiry < MOST_INQUIRIES; inquiry++) {
      try {
        const table = await this.table.refresh();
        if ((await table?.publishedVersion(this.request.writerId)) !== version) break;
        this.published = version;
        return;
      } catch (error) {
        if (!(error instanceof UnreachableError)) throw error;
      }
    }
    throw new UnreachableError(`${failure.message} The commit may have taken place, so look before you repeat it.`);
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
