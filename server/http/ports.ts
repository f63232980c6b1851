/** What all listeners share. */
import { once } from "node:events";
import type { Server } from "node:net";
import { messageOf, UserError } from "../../runtime/engine.ts";

export class PortInUseError extends UserError {}

/** In PEM. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

/** `flag` is that by which the user chooses the port. */
export async function listenOn(server: Server, host: string, port: number, flag: string): Promise<void> {
  try {
    await once(server.listen(port, host.replace(/^\[(.*)\]$/, "$1")), "listening");
  } catch (error) {
    if ((error as { code?: string }).code === "EADDRINUSE") {
      throw new PortInUseError(
        `Port ${port} of ${host} is in use. Stop what listens there, or choose another ${flag}.`,
      );
    }
    throw new UserError(`Cannot listen on port ${port} of ${host}: ${messageOf(error)}`);
  }
}
