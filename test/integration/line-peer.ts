/** A program that answers each line of JSON with another, for the tests of one file. */
import { afterAll, beforeAll } from "bun:test";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";

/** `prepare` installs the program and gives its command. An answer is `{result}` or `{error}`. Requests take turns. */
export function useLinePeer(prepare: () => string[]) {
  let child: Bun.Subprocess<"pipe">;
  let lines: AsyncIterator<string>;
  let last: Promise<unknown> = Promise.resolve();
  beforeAll(() => {
    child = Bun.spawn(prepare(), { stdin: "pipe", env: { ...process.env, LC_ALL: "C.UTF-8" } });
    lines = createInterface({ input: Readable.fromWeb(child.stdout) })[Symbol.asyncIterator]();
  }, 600_000);
  afterAll(() => child.kill());

  const ask = async (request) => {
    child.stdin.write(
      `${JSON.stringify(request, (_, value) => (typeof value === "bigint" ? String(value) : value))}\n`,
    );
    await child.stdin.flush();
    const { result, error } = JSON.parse((await lines.next()).value);
    if (error) throw new Error(error);
    return result;
  };
  return (request) => {
    const answer = last.then(() => ask(request));
    last = answer.catch(() => {});
    return answer;
  };
}
