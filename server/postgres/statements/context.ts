import type { Channel } from "../wire/channel.ts";
import type { Excerpt } from "./commands.ts";
import type { EngineContext } from "./engine-statement.ts";
import type { Named, Portal } from "./portals.ts";
import type { Settings } from "./settings.ts";
import type { Outcome, Statement } from "./statement.ts";

/** What a connection has for its statements. */
export interface Context extends EngineContext {
  readonly channel: Channel;
  readonly settings: Settings;
  readonly statements: Named<Statement>;
  readonly portals: Named<Portal>;
  /** These take a statement of the engine's or the catalog's. An error says where in the client's text it is. */
  prepareSql(source: Excerpt, oids: readonly number[], signal: AbortSignal): Promise<Statement>;
  runSql(source: Excerpt, signal: AbortSignal): Promise<Outcome>;
}
