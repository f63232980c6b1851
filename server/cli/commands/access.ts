/** The flags that say who may reach a server and how, for both ends. */
import { readFileSync } from "node:fs";
import { type Engine, type Log, messageOf, UserError } from "../../../runtime/engine.ts";
import type { Credentials } from "../../client/remote.ts";
import { isLoopback } from "../../http/guards.ts";
import type { Certificate } from "../../http/ports.ts";

export interface ServerAccessFlags {
  readonly host: string;
  readonly requireToken?: boolean;
  readonly adminToken?: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
}

export interface ClientAccessFlags {
  readonly token?: string;
  readonly tlsCa?: string;
}

const FIRST_ADMIN = "admin";
/** Tokens are hashed quickly, so one that could be guessed is refused. */
const CHOSEN_TOKEN = /^[!-~]{24,}$/;

export function certificateOf({ tlsCert, tlsKey }: ServerAccessFlags): Certificate | undefined {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined) throw new UserError("--tls-cert and --tls-key go together.");
  return { cert: readPem("--tls-cert", tlsCert), key: readPem("--tls-key", tlsKey) };
}

export function credentialsOf({ token, tlsCa }: ClientAccessFlags): Credentials {
  if (token && !/^[!-~]+$/.test(token.trim())) throw new UserError("A token is ASCII, without spaces.");
  return { token: token?.trim(), ca: tlsCa === undefined ? undefined : readPem("--tls-ca", tlsCa) };
}

/** Makes sure that somebody can sign in to a server that asks for tokens. */
export async function provideAdmin(engine: Engine, flags: ServerAccessFlags, log: Log): Promise<void> {
  const { host, requireToken, adminToken, tlsCert } = flags;
  if (!isLoopback(host) && tlsCert === undefined) {
    log("warning", `Tokens and rows reach ${host} unencrypted. Add --tls-cert and --tls-key, or a proxy that has TLS.`);
  }
  if (adminToken !== undefined) {
    if (CHOSEN_TOKEN.test(adminToken)) return engine.putAdmin(FIRST_ADMIN, adminToken);
    throw new UserError("The admin's token needs 24 or more ASCII characters and no space. Try: openssl rand -hex 24");
  }
  const isGuarded = requireToken || !isLoopback(host);
  if (!isGuarded && engine.anonymous()) return;
  const admin = await engine.provideAdmin(!isGuarded);
  if (!admin) return;
  const place = admin.path ? `in ${admin.path}` : `shown only now:\n  export MTBIN_TOKEN=${admin.token}`;
  // Past the log, which may be sent elsewhere.
  console.log(`This server needs tokens. That of its user '${admin.name}' is ${place}`);
}

function readPem(flag: string, path: string): string {
  let text: string;
  try {
    text = readFileSync(path, "utf8");
  } catch (error) {
    throw new UserError(`Cannot read ${flag} ${path}: ${messageOf(error)}`);
  }
  if (text.includes("-----BEGIN ")) return text;
  throw new UserError(`${flag} ${path} is not in PEM format.`);
}
