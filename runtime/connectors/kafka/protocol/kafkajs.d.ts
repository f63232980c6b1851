/** The inner layers of kafkajs 2.2.4, which it ships without types. Only `link.ts` imports them. */
declare module "kafkajs/src/network/connection.js" {
  import type { Socket } from "node:net";

  export interface Exchange {
    readonly request: { readonly apiKey: number; readonly apiVersion: number; encode(): Promise<object> };
    readonly response: { decode(payload: Buffer): unknown; parse(decoded: unknown): unknown };
  }

  export default class Connection {
    constructor(options: object);
    readonly socket?: Socket;
    /** In milliseconds, or 0 if the session does not end. */
    readonly sessionLifetime: { toString(): string };
    readonly requestQueue: { readonly pending: unknown[]; scheduleCheckPendingRequests(): void; destroy(): void };
    connect(): Promise<unknown>;
    setVersions(versions: object): void;
    setSupportAuthenticationProtocol(isSupported: boolean): void;
    authenticate(): Promise<void>;
    send(exchange: Exchange): Promise<unknown>;
  }
}

declare module "kafkajs/src/protocol/requests/index.js" {
  import type { Exchange } from "kafkajs/src/network/connection.js";

  const protocol: {
    readonly requests: Record<string, { protocol(choice: { version: number }): (request: object) => Exchange }>;
  };
  export default protocol;
}

declare module "kafkajs/src/network/socketFactory.js" {
  export default function defaultSocketFactory(): unknown;
}
