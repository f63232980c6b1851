/** A client that sends whatever bytes a test gives it. */
import { onTestFinished } from "bun:test";
import { once } from "node:events";
import { connect } from "node:net";
import { int32, letter, listOf, message, uint16, valueField } from "../../../server/postgres/wire/fields.ts";
import { FrameReader } from "../../../server/postgres/wire/frames.ts";

export const untagged = (...fields) => message("?", fields).subarray(1);
export const startup = (parameters = { user: "ada" }, version = 3 << 16) =>
  untagged(int32(version), ...Object.entries(parameters).flat(), "");
export const query = (text) => message("Q", [text]);
export const parse = (name, text, oids = []) => message("P", [name, text, ...listOf(oids, int32)]);
export const bind = (portal, statement, values = [], format = 0) =>
  message("B", [
    portal,
    statement,
    uint16(1),
    uint16(format),
    ...listOf(values, (value) => valueField(value && Buffer.from(value))),
    uint16(0),
  ]);
export const describe = (target, name) => message("D", [letter(target), name]);
export const execute = (portal, rows = 0) => message("E", [portal, int32(rows)]);
export const SYNC = message("S");

export class RawClient {
  frames = new FrameReader();
  isClosed = false;
  wake = () => {};

  /** It signs in, unless `opening` is null. */
  static async open({ pgPort }, opening = startup()) {
    const client = new RawClient();
    client.socket = connect({ host: "127.0.0.1", port: pgPort, noDelay: true });
    onTestFinished(() => void client.socket.destroy());
    client.socket.on("error", () => {});
    client.socket.on("data", (bytes) => {
      client.frames.push(bytes);
      client.wake();
    });
    client.socket.on("close", () => {
      client.isClosed = true;
      client.wake();
    });
    await once(client.socket, "connect");
    if (opening) client.greeting = await client.ask(opening);
    return client;
  }

  send(...messages) {
    this.socket.write(Buffer.concat(messages));
  }

  /** Undefined once the server has closed the connection. */
  async next() {
    for (;;) {
      const header = this.frames.header();
      const frame = header && this.frames.take(header);
      if (frame || this.isClosed) return frame;
      await new Promise((resolve) => (this.wake = resolve));
    }
  }

  /** A word for each answer, up to the first with one of these tags. */
  async until(tags) {
    const words = [];
    for (let frame = await this.next(); frame; frame = await this.next()) {
      if (frame.tag === "K") this.key = frame.body;
      if (frame.tag !== "S") words.push(wordOf(frame));
      if (tags.includes(frame.tag)) return words;
    }
    return [...words, "closed"];
  }

  ask(...messages) {
    this.send(...messages);
    return this.until("ZG");
  }
}

function wordOf({ tag, body }) {
  const text = body.toString();
  if (tag === "E" || tag === "N") return /^S(\w+).*?\0C(\w+)/s.exec(text).slice(1).join(" ");
  if (tag === "C") return text.slice(0, -1);
  if (tag === "Z") return `ready ${text}`;
  if (tag === "d") return text;
  return tag === "D" ? `row ${body.subarray(6)}` : tag;
}
