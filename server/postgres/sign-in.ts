/** From a new connection to a caller with rights. */
import type { SecureContext } from "node:tls";
import { type Engine, type Session, UserError } from "../../runtime/engine.ts";
import { PASSWORD_WANTED, versionOffer } from "./wire/backend.ts";
import type { Channel } from "./wire/channel.ts";
import { FatalError } from "./wire/errors.ts";
import { letter, malformed } from "./wire/fields.ts";
import { type Opening, readOpening, readRequest } from "./wire/frontend.ts";

type Parameters = ReadonlyMap<string, string>;

/** The parameters of a start-up message that are not settings. */
const CONNECTION_PARAMETERS = ["user", "database", "options", "replication"];
const PROTOCOL_OPTION = "_pq_.";

/** Answers the requests for encryption, and returns the message that follows them. */
export async function negotiate(
  channel: Channel,
  tls: SecureContext | undefined,
): Promise<Opening & { kind: "startup" | "cancel" }> {
  for (const asked = new Set<string>(); ; ) {
    const opening = readOpening((await channel.opening(false)).body);
    if (opening.kind === "cancel") return opening;
    if (opening.kind === "startup") {
      if (tls && !channel.isSecure)
        throw new FatalError("invalidAuthorization", "This server needs TLS. Connect with sslmode=require.");
      const unknown = [...opening.parameters.keys()].filter((name) => name.startsWith(PROTOCOL_OPTION));
      if (opening.minorVersion > 0 || unknown.length > 0) channel.write(versionOffer(0, unknown));
      return opening;
    }
    if (asked.has(opening.kind)) throw malformed("asks for encryption a second time");
    asked.add(opening.kind);
    if (opening.kind === "tls" && tls) channel.startTls(tls);
    else channel.write(letter("N"));
    channel.flush();
  }
}

/** Only a hash of each token is kept, which cannot answer SCRAM, so the token itself is asked for. */
export async function authenticate(
  channel: Channel,
  engine: Engine,
  user: string,
  requiresToken: boolean,
): Promise<Engine> {
  const anonymous = requiresToken ? undefined : engine.anonymous();
  if (anonymous) return anonymous;
  channel.write(PASSWORD_WANTED);
  channel.flush();
  const reply = readRequest(await channel.opening(true));
  if (reply.kind !== "password") throw malformed("came in the place of the password");
  const caller = engine.signIn(reply.text);
  if (caller?.user === user) return caller;
  throw new FatalError("invalidPassword", `The password is not the token of the user '${user}'.`);
}

/** A catalog is a database to the client. One that names none sends its user's name, or `postgres`. */
export function openSession(caller: Engine, parameters: Parameters): Session {
  if (!/^(false|off|no|0)$/i.test(parameters.get("replication") ?? "off")) {
    throw new FatalError("unsupported", "Replication is not supported. Declare a cursor for a WATCH query.");
  }
  const session = caller.session();
  const catalog = parameters.get("database") ?? "";
  try {
    session.useCatalog(catalog);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    if (!["", "postgres", parameters.get("user")].includes(catalog))
      throw new FatalError("unknownCatalog", error.message);
  }
  return session;
}

/** Those that stand by themselves, and those of `options`, which are written `-c name=value` or `--name=value`. */
export function settingsIn(parameters: Parameters): [name: string, value: string][] {
  const options = (parameters.get("options") ?? "").matchAll(/(?:-c\s*|--)([^\s=]+)=((?:\\.|[^\s\\])*)/g);
  const given = [
    ...options.map(([, name, value]) => [name.replaceAll("-", "_"), value.replace(/\\(.)/g, "$1")]),
    ...[...parameters].filter(([name]) => !CONNECTION_PARAMETERS.includes(name) && !name.startsWith(PROTOCOL_OPTION)),
  ];
  return given.map(([name, value]) => [name.toLowerCase(), value]);
}
