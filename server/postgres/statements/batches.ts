/**
 * A driver sends a batch as many executions of one statement, without waiting for their answers. Those of an INSERT that
 * have arrived are run as one, since a commit for each would take a hundred times as long.
 */
import { UserError } from "../../../runtime/engine.ts";
import type { Channel } from "../wire/channel.ts";
import type { Frame } from "../wire/frames.ts";
import { type Argument, type Request, readRequest } from "../wire/frontend.ts";
import type { Named } from "./portals.ts";
import type { Statement } from "./statement.ts";

const MOST_VALUES = 16_384;

export interface Repeat {
  readonly args: readonly Argument[];
  /** Whether the client has asked for the portal's description. */
  readonly isDescribed: boolean;
}

/** Takes the messages that follow, for as long as they bind the statement to the unnamed portal and execute that. */
export function takeRepeats(channel: Channel, statements: Named<Statement>, statement: Statement): Repeat[] {
  const { length } = statement.parameterOids;
  const repeats: Repeat[] = [];
  while (length > 0 && (repeats.length + 1) * length < MOST_VALUES) {
    const taken: Frame[] = [];
    const next = (): Request | undefined => {
      const frame = channel.poll();
      if (frame) taken.push(frame);
      return frame && requestIfSound(frame);
    };
    const repeat = repeatOf(next, (name) => statements.find(name) === statement);
    if (repeat?.args.length !== length) {
      channel.putBack(taken);
      break;
    }
    repeats.push(repeat);
  }
  return repeats;
}

function repeatOf(next: () => Request | undefined, isSameStatement: (name: string) => boolean): Repeat | undefined {
  const bind = next();
  if (bind?.kind !== "bind" || bind.portal !== "" || !isSameStatement(bind.statement)) return undefined;
  const second = next();
  const isDescribed = second?.kind === "describe" && second.target === "portal" && second.name === "";
  const last = isDescribed ? next() : second;
  return last?.kind === "execute" && last.portal === "" ? { args: bind.args, isDescribed } : undefined;
}

/** One that is not is refused in its turn. */
function requestIfSound(frame: Frame): Request | undefined {
  try {
    return readRequest(frame);
  } catch (error) {
    if (error instanceof UserError) return undefined;
    throw error;
  }
}
