/**
 * Flink's embedded scheduler. Every FULL table is a workflow already, on the engine's own durable schedule. One that is
 * created here adds ticks to a table and, as in Flink, lasts until the server stops.
 */
import { Cron } from "croner";
import { type Engine, fullName, type Log, messageOf, type Ticks, ticksOf, UserError } from "../../runtime/engine.ts";

const WORKFLOW_GROUP = "default_group";
const NAME_PREFIX = "quartz_job_";
/** croner cannot wait for every form of Quartz's by itself, so it only gives the beat. */
const EVERY_SECOND = "* * * * * *";

export interface WorkflowKey {
  readonly workflowName: string;
  readonly workflowGroup: string;
}

export class Workflows {
  /** By name. */
  readonly #created = new Map<string, Cron>();

  constructor(private readonly log: Log) {}

  create(engine: Engine, table: string, pattern: string, settings: Readonly<Record<string, string>>): WorkflowKey {
    const workflowName = NAME_PREFIX + table;
    if (this.#created.has(workflowName)) throw new UserError(`The workflow '${workflowName}' already exists.`);
    const { timeZone } = engine.session(settings).settings;
    const ticks = requireTicks(pattern, timeZone);
    let dueMs = ticks.next(Date.now());
    const refreshIfDue = async (): Promise<void> => {
      const nowMs = Date.now();
      if (nowMs < dueMs) return;
      dueMs = ticks.next(nowMs);
      await engine.refresh(table, { scheduleTime: new Date(ticks.previous(nowMs)) }).catch((error) => {
        this.log("warning", `The workflow '${workflowName}' could not start a refresh: ${messageOf(error)}`);
      });
    };
    this.#created.set(workflowName, new Cron(EVERY_SECOND, { protect: true, unref: true }, refreshIfDue));
    return { workflowName, workflowGroup: WORKFLOW_GROUP };
  }

  async suspend(engine: Engine, key: WorkflowKey): Promise<void> {
    const created = this.#find(key);
    if (created) created.pause();
    else await alter(engine, key, "SUSPEND");
  }

  async resume(engine: Engine, key: WorkflowKey): Promise<void> {
    const created = this.#find(key);
    if (created) created.resume();
    else await alter(engine, key, "RESUME");
  }

  /** As in Flink, one that does not exist is no error. */
  async delete(engine: Engine, key: WorkflowKey): Promise<void> {
    const created = this.#find(key);
    if (created) {
      created.stop();
      this.#created.delete(key.workflowName);
    } else if (await scheduledTable(engine, key)) {
      throw new UserError(
        `The workflow '${key.workflowName}' is the table's own schedule. Suspend it, or drop the table.`,
      );
    }
  }

  #find({ workflowName, workflowGroup }: WorkflowKey): Cron | undefined {
    return workflowGroup === WORKFLOW_GROUP ? this.#created.get(workflowName) : undefined;
  }
}

function requireTicks(pattern: string, timeZone: string): Ticks {
  try {
    return ticksOf(pattern, timeZone);
  } catch (error) {
    throw new UserError(`'${pattern}' is not a cron expression: ${messageOf(error)}`);
  }
}

async function alter(engine: Engine, key: WorkflowKey, action: "SUSPEND" | "RESUME"): Promise<void> {
  const table = await scheduledTable(engine, key);
  if (!table)
    throw new UserError(`The workflow '${key.workflowName}' does not exist in the group '${key.workflowGroup}'.`);
  await engine.sql(`ALTER MATERIALIZED TABLE ${table} ${action}`);
}

/** The quoted name of the FULL table whose own workflow this is. */
async function scheduledTable(
  engine: Engine,
  { workflowName, workflowGroup }: WorkflowKey,
): Promise<string | undefined> {
  if (workflowGroup !== WORKFLOW_GROUP) return undefined;
  const sql = `SELECT table_catalog, table_schema, table_name FROM information_schema.materialized_tables
               WHERE refresh_mode = 'FULL'`;
  const tables = await engine.sql<Record<string, string>>(sql);
  return tables.map((name) => fullName(Object.values(name))).find((table) => NAME_PREFIX + table === workflowName);
}
