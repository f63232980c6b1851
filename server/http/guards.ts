/** What a request must pass before it reaches a route. */
import { isIPv4 } from "node:net";
import type { MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";

export function isLoopback(host: string): boolean {
  return ["localhost", "::1", "[::1]"].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith("127."));
}

/** A web page whose own name has been pointed at this machine passes for same-origin, but its Host gives it away. */
export const loopbackHostOnly: MiddlewareHandler = (context, next) => {
  const host = context.req.header("Host");
  if (host === undefined || isLoopback(URL.parse(`http://${host}`)?.hostname ?? "")) return next();
  const message = `The Host '${host}' is refused: this server answers only to localhost and loopback addresses.`;
  throw new HTTPException(403, { message });
};

/** A browser lets any page send a POST here, and says in Origin which page it was. */
export const sameOriginOnly: MiddlewareHandler = (context, next) => {
  const origin = context.req.header("Origin");
  if (origin === undefined || URL.parse(origin)?.host === context.req.header("Host")?.toLowerCase()) return next();
  throw new HTTPException(403, { message: `The Origin '${origin}' is refused: other sites may not use this server.` });
};
