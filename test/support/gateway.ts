/** A session of Flink's protocol over plain HTTP, which makes the exchanges that Flink's clients make. */
export class GatewayClient {
  static async open(server, { version = 3, properties, headers } = {}) {
    const client = Object.assign(new GatewayClient(), { server, headers, path: `/v${version}/sessions` });
    client.path += `/${(await client.call("POST", "", { properties })).sessionHandle}`;
    return client;
  }

  /** A path is under the session's, unless it starts with a version. The answer has a hidden `http`: the response and its text. */
  async call(method, path, body) {
    const init = { method, headers: this.headers, body: body && JSON.stringify(body) };
    const response = await this.server.fetch(/^\/v\d/.test(path) ? path : this.path + path, init);
    const text = await response.text();
    return Object.defineProperty(JSON.parse(text), "http", {
      value: { status: response.status, headers: response.headers, text },
    });
  }

  /** Returns the operation's path. */
  async submit(statement, more) {
    return `/operations/${(await this.call("POST", "/statements", { statement, ...more })).operationHandle}`;
  }

  /** Those that are ready, up to the end or an error. */
  async *pages(operation, query = "") {
    for (let uri = `${operation}/result/0${query}`; uri; ) {
      const page = await this.call("GET", uri);
      if (page.resultType !== "NOT_READY") yield page;
      uri = page.nextResultUri;
    }
  }

  /** The first page, with the fields of all pages as `rows`. It throws the cause of an error, as the SQL client shows it. */
  async resultOf(operation, query) {
    const pages = await Array.fromAsync(this.pages(operation, query));
    if (pages.at(-1).errors) throw new Error(reasonOf(pages.at(-1)));
    return Object.assign(pages[0], { rows: pages.flatMap((page) => page.results.data.map(({ fields }) => fields)) });
  }

  async run(statement, more) {
    return this.resultOf(await this.submit(statement, more));
  }

  async rows(statement, more) {
    return (await this.run(statement, more)).rows;
  }
}

export function reasonOf({ errors }) {
  return errors.at(-1).split("Caused by: ").at(-1).split("\tat ")[0].trim();
}
