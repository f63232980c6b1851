/** A login as kafkajs takes it. Its own OAUTHBEARER does not read the broker's answer, and so takes a refusal for success. */
import type { Machine } from "../../../system/machine.ts";
import { accessToken, forgetToken } from "../../web/access-tokens.ts";
import type { Login, TokenLogin } from "./security.ts";

interface Conversation {
  /** Both messages are a length and then bytes. */
  saslAuthenticate(exchange: {
    request: { encode(): Promise<Buffer> };
    response: { decode(bytes: Buffer): Buffer; parse(bytes: Buffer): Buffer };
  }): Promise<Buffer>;
}

const LENGTH_BYTES = 4;

/** Each connection needs one of its own, as kafkajs writes into it. */
export async function saslOf(login: Login, machine: Machine): Promise<object> {
  if (login.mechanism !== "OAUTHBEARER") return { ...login };
  // An endpoint that fails is then not taken for a broker that refuses.
  await accessToken(login.tokens, machine);
  return {
    mechanism: login.mechanism,
    // It is called again before the session ends, which is when the token does.
    authenticationProvider: (conversation: Conversation) => ({
      authenticate: () => present(login, conversation, machine),
    }),
  };
}

/** RFC 7628. */
async function present({ tokens, extensions }: TokenLogin, conversation: Conversation, machine: Machine) {
  const pairs = [["auth", `Bearer ${await accessToken(tokens, machine)}`], ...extensions];
  const message = Buffer.from(`\0\0\0\0n,,\x01${pairs.map(([name, value]) => `${name}=${value}\x01`).join("")}\x01`);
  message.writeInt32BE(message.length - LENGTH_BYTES);
  const answer = await conversation.saslAuthenticate({
    request: { encode: async () => message },
    response: { decode: (bytes) => bytes, parse: (bytes) => bytes },
  });
  if (answer.length <= LENGTH_BYTES) return;
  forgetToken(tokens);
  throw new Error("The token was refused.");
}
