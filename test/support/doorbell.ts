/** An address for options that name a broker or a cluster. It counts who connects, and hangs up. */
export function doorbell() {
  const socket = {
    open(connection) {
      bell.rings++;
      connection.end();
    },
    data() {},
  };
  const listener = Bun.listen({ hostname: "127.0.0.1", port: 0, socket });
  const bell = { address: `127.0.0.1:${listener.port}`, rings: 0, close: () => listener.stop(true) };
  return bell;
}
