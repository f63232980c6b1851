/** Flink needs the secrets of the tables that it reads and writes, and may quote them back in an error. */

import { isHidden, isSecretKey, namesSecretVariable, revealed } from "../../../../core/secrets.ts";
import type { Catalog } from "../../../catalog/catalog.ts";
import { nextVersionOf } from "../../../catalog/jobs/job.ts";
import type { Options } from "../../../connectors/connector/connector.ts";
import type { Version } from "../../../services/remote-engine.ts";

/** A shorter value is masked only if it is surely a secret, as masking each `1` or `true` would leave a text unreadable. */
const SHORTEST_LIKELY_SECRET = 6;

/** The result is only to be sent to Flink, and never to be kept or shown. */
export function withSecrets(options: Options): Options {
  const reveal = (key: string, value: string): string => (isSecretKey(key) ? revealed(value) : value);
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, reveal(key, value)]));
}

/** Flink's text without any secret that mtbin knows. */
export function scrubbed(text: string, { objects, jobs }: Catalog, coming?: Version): string {
  const versions = [
    ...jobs
      .all()
      .map((job) => ({ table: job.role === "keeps" ? job.previous : nextVersionOf(job), program: job.program })),
    ...(coming ? [coming] : []),
  ];
  const tables = [
    ...objects.all().filter((object) => object.kind === "table"),
    ...versions.flatMap(({ table }) => table ?? []),
  ];
  const hints = versions.flatMap(({ program }) =>
    Object.values(program.sources).flatMap((source) => (source.kind === "connector" ? [source.hints] : [])),
  );
  const written = [...tables.map(({ options }) => options), ...hints]
    .flatMap((options) => Object.entries(options))
    .flatMap(secretsIn);
  const given = Object.entries(process.env).flatMap(([name, value = ""]) =>
    namesSecretVariable(`\${env:${name}}`) ? value : [],
  );
  // The parts of a JAAS entry are quoted one at a time, and a literal of SQL has its quotes doubled.
  const parts = [...written, ...given].flatMap((secret) => [
    secret,
    ...Array.from(secret.matchAll(/"([^"]+)"/g), ([, part]) => part),
  ]);
  const spellings = parts.flatMap((part) => (part === "" ? [] : [part, part.replaceAll("'", "''")]));
  return spellings
    .sort((a, b) => b.length - a.length)
    .reduce((rest, secret) => rest.replaceAll(secret, "******"), text);
}

function secretsIn([key, value]: [string, string]): string[] {
  const isSecret = isSecretKey(key) || (isHidden(key, value) && value.length >= SHORTEST_LIKELY_SECRET);
  return isSecret ? [value] : (/(?<=:\/\/[^/:]*:)[^/,]+(?=@)/.exec(value) ?? []);
}
