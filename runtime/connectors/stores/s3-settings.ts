/** Where S3 is and who we are there: the `s3.*` options, or else the `AWS_*` variables. No other source is ever asked. */

import { isIP } from "node:net";
import type { S3Options } from "bun";
import { UserError } from "../../../core/errors.ts";
import type { OptionReader } from "../../../core/option-reader.ts";

const BUCKET_NAME = /^[a-z0-9][a-z0-9._-]{0,254}$/i;
/** One that can stand in a host's name, under a certificate for `*.host`. */
const HOST_LABEL = /^[a-z0-9-]{1,63}$/;
const REGION_IN_HOST = /(?:^|\.)s3[.-](?:dualstack\.)?([a-z]+(?:-[a-z]+)+-\d+)\./;

/** Gives the options of Bun's client for a bucket. It reads the secrets, so it is called only where requests are made. */
export type S3Settings = (bucket: string) => S3Options & { readonly endpoint: string };

export function s3SettingsOf(all: OptionReader): S3Settings {
  const options = all.under("s3.");
  /** Flink's name comes first. The others are Paimon's and Iceberg's. */
  const given = (...names: string[]): string =>
    names.filter((name) => options.written(name) !== undefined)[0] ?? names[0];
  if (options.text("endpoint")?.includes("@")) throw new UserError("The option 's3.endpoint' takes no login.");
  const endpoint = options.parsed("endpoint", "an address such as 'http://localhost:9000'", parseEndpoint);
  const region = options.parsed("region", "a region such as 'eu-west-1'", (text) => HOST_LABEL.exec(text)?.[0]);
  const isPathStyle = options.boolean(given("path.style.access", "path-style-access"));
  const names = [
    given("access-key", "access.key", "access-key-id"),
    given("secret-key", "secret.key", "secret-access-key"),
    given("session-token"),
  ];
  const [hasKey, hasSecret, hasToken] = names.map((name) => options.written(name) !== undefined);
  if (hasKey !== hasSecret || (hasToken && !hasKey)) {
    throw new UserError("Give both 's3.access-key' and 's3.secret-key', or neither to use the AWS_* variables.");
  }
  return (bucket) => {
    const [accessKeyId, secretAccessKey, sessionToken] = hasKey
      ? names.map((name) => options.secret(name))
      : [variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"), variable("AWS_SESSION_TOKEN")];
    if (!accessKeyId || !secretAccessKey) {
      throw new UserError(
        `There are no credentials for the bucket '${bucket}'. Give 's3.access-key' and 's3.secret-key', ` +
          "or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in mtbin's environment.",
      );
    }
    if (!sessionToken) checkNoOtherToken(accessKeyId);
    const address = addressOf(bucket, endpoint ?? endpointInEnvironment(), region, isPathStyle);
    return { bucket, accessKeyId, secretAccessKey, sessionToken, ...address };
  };
}

export function checkBucketName(bucket: string): void {
  if (!BUCKET_NAME.test(bucket)) throw new UserError("A path in S3 begins with a bucket's name: 's3://bucket/prefix'.");
}

/** Bun's client adds the environment's token to any keys that have none, which would give it away to their endpoint. */
function checkNoOtherToken(accessKeyId: string): void {
  const name = ["S3_SESSION_TOKEN", "AWS_SESSION_TOKEN"].find((one) => variable(one));
  if (!name || accessKeyId === variable("AWS_ACCESS_KEY_ID")) return;
  throw new UserError(
    `The ${name} in mtbin's environment would be sent along with 's3.access-key'. ` +
      "Unset it, and give it as 's3.session-token' to the tables that need it.",
  );
}

function addressOf(
  bucket: string,
  named: URL | undefined,
  namedRegion: string | undefined,
  isPathStyle = named !== undefined,
): ReturnType<S3Settings> {
  const region =
    namedRegion ??
    REGION_IN_HOST.exec(named?.hostname ?? "")?.[1] ??
    variable("AWS_REGION", "AWS_DEFAULT_REGION") ??
    "us-east-1";
  const url = new URL(named ?? `https://s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`);
  const hasSubdomains = url.hostname !== "localhost" && !isIP(url.hostname.replace(/^\[|\]$/g, ""));
  const virtualHostedStyle = !isPathStyle && hasSubdomains && HOST_LABEL.test(bucket);
  if (virtualHostedStyle) url.hostname = `${bucket}.${url.hostname}`;
  return { endpoint: url.href.replace(/\/$/, ""), region, virtualHostedStyle };
}

function endpointInEnvironment(): URL | undefined {
  const text = variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT");
  const url = text === undefined ? undefined : parseEndpoint(text);
  if (text !== undefined && !url) throw new UserError("AWS_ENDPOINT_URL must be an address, with no login in it.");
  return url;
}

/** As in Flink, a bare host is reached by HTTPS. */
function parseEndpoint(text: string): URL | undefined {
  const url = URL.parse(text.includes("://") ? text.trim() : `https://${text.trim()}`);
  return url && /^https?:$/.test(url.protocol) && !/[@?#]/.test(text) ? url : undefined;
}

function variable(...names: string[]): string | undefined {
  return names.map((name) => process.env[name]).find(Boolean);
}
