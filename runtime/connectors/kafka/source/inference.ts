/** The columns, key and options of a topic's table that declares no columns. The rules are Confluent Cloud's. */
import { UserError } from "../../../../core/errors.ts";
import type { InferredField } from "../../../../core/formats/format/inference.ts";
import { OptionReader } from "../../../../core/option-reader.ts";
import { NULL_TYPE, sameType, withNullable } from "../../../../core/types/sql-type.ts";
import type { Machine } from "../../../system/machine.ts";
import type { ConnectorTable, Options } from "../../connector/connector.ts";
import type { InferredTable } from "../../connector/source.ts";
import { type Cluster, visit } from "../client/cluster.ts";
import { findPartitions, isCompacted } from "../client/topics.ts";
import { valueOptions } from "../records/record-layout.ts";
import { isChangelogFormat, sharedRegistryOf, withSharedOptions } from "../settings/confluent.ts";
import { scanSettingsOf } from "../settings/scan-settings.ts";
import { clientSettingsOf, topicsOf } from "../settings/settings.ts";
import { type InferredPart, inferPart, type PartQuestion } from "./part-inference.ts";
import { type RecordSample, sampleRecords } from "./sample.ts";

export interface InferredTopic extends InferredTable {
  /** Whether the first records decided anything, which others might have decided otherwise. */
  readonly isGuessed: boolean;
}

/** For the columns of a key, if the value has others of the same names. */
const KEY_PREFIX = "key_";
const INFERRED_OPTION =
  /^(?:changelog\.mode|key\.fields(?:-prefix)?|value\.fields-include|(?:key\.|value\.)(?:format|[\w-]+\.strict)|(?:value\.)?debezium-json\.(?:strict|schema-include)|(?:key\.|value\.)?[\w-]+\.use-latest-version)$/;

export function mayBeInferredOfTopic(option: string): boolean {
  return INFERRED_OPTION.test(option);
}

export function inferColumns(table: ConnectorTable, machine: Machine): Promise<InferredTopic> {
  const client = clientSettingsOf(new OptionReader(table.options).under("properties."));
  return visit(client, machine, (cluster) => inferTopic(cluster, table, machine));
}

export async function inferTopic(cluster: Cluster, table: ConnectorTable, machine: Machine): Promise<InferredTopic> {
  const given = table.options;
  const options = new OptionReader(given.connector === "confluent" ? withSharedOptions(given) : given);
  const isUpsert = given.connector === "upsert-kafka" || given["changelog.mode"] === "upsert";
  const named = topicsOf(options);
  const scan = { ...scanSettingsOf(options, named.topics, isUpsert), createsTopics: false };
  const { partitions } = await findPartitions(cluster, { ...named, scan, buckets: undefined, topicConfig: {} });
  const topics = [...new Set(partitions.map(({ topic }) => topic))];
  let sample: Promise<RecordSample> | undefined;
  const sampled = (): Promise<RecordSample> => {
    sample ??= sampleRecords(cluster, scan, partitions);
    return sample;
  };
  const registry = sharedRegistryOf(new OptionReader(given));
  const infer = (role: "key" | "value", own: OptionReader): Promise<InferredPart | undefined> => {
    const messages = async (): Promise<readonly Buffer[]> => (await sampled())[role];
    const schemaIds: PartQuestion["schemaIds"] = async () => (await sampled()).schemaIds[role];
    return inferPart({ role, options: own, registry, topics, messages, schemaIds }, machine);
  };
  const ofValue = given.format === undefined ? options.under("value.") : valueOptions(options, false);
  // A table of Flink's that names its value's format has a key only if it says so.
  const seeksKey = isUpsert || "key.format" in given || given.connector === "confluent" || !ofValue.text("format");
  const value = await infer("value", ofValue);
  const key = seeksKey ? await infer("key", options.under("key.")) : undefined;
  const part = !value?.fields.length ? "values" : key?.fields.length === 0 || (isUpsert && !key) ? "keys" : undefined;
  if (!value || part) {
    throw new UserError(
      `The columns of '${table.name}' cannot be inferred, as no schema and no record shows its ${part}. Declare them.`,
    );
  }

  const choosesMode = given.connector === "confluent" && given["changelog.mode"] === undefined;
  const isChangelog = isChangelogFormat(value.format);
  const upserts = isUpsert || (choosesMode && !!key && !isChangelog && (await isCompacted(cluster, topics[0])));
  const retracts = choosesMode && !upserts && (isChangelog || (await sampled()).hasRetractions);
  const joined = withKey(table, value, key, upserts || isChangelog);
  return {
    fields: joined.fields,
    options: {
      ...formatOptions(ofValue.fullName(""), value),
      ...(key && formatOptions("key.", key)),
      ...joined.options,
      ...(key && !upserts && { "key.fields": joined.keyNames.join(";") }),
      ...(choosesMode && { "changelog.mode": upserts ? "upsert" : retracts ? "retract" : "append" }),
    },
    isGuessed: !value.hasSchema || key?.hasSchema === false,
  };
}

function formatOptions(prefix: string, { format, options = {} }: InferredPart): Options {
  const own = Object.entries(options).map(([name, value]) => [`${prefix}${format}.${name}`, value]);
  return { [`${prefix}format`]: format, ...Object.fromEntries(own) };
}

/** The key's columns come first, unless the value has them all. `isPrimary` if they identify a row. */
function withKey(
  { options, schema }: ConnectorTable,
  value: InferredPart,
  key: InferredPart | undefined,
  isPrimary: boolean,
): InferredTable & { readonly keyNames: readonly string[] } {
  if (!key) return { fields: value.fields, options: {}, keyNames: [] };
  const declared = options["key.fields"]?.split(";").map((name) => name.trim()) ?? schema.primaryKey?.columns;
  const namesake = (name: string): InferredField | undefined => value.fields.find((field) => field.name === name);
  const isInValue =
    options["key.fields-prefix"] === undefined &&
    (declared?.every(namesake) ??
      key.fields.every(({ name, type }) => sameType(namesake(name)?.type ?? NULL_TYPE, type)));
  const clashes = !isInValue && key.fields.some(({ name }) => namesake(name));
  const prefix = options["key.fields-prefix"] ?? (clashes && !declared ? KEY_PREFIX : "");
  // A key that is one bare value takes the name that the user gives it.
  const isRenamed = declared?.length === 1 && key.fields.length === 1 && key.fields[0].name === "key";
  const keyFields = key.fields.map((field) => ({
    ...field,
    name: isRenamed ? declared[0] : prefix + field.name,
    type: withNullable(field.type, !isPrimary),
  }));
  const keyNames = declared ?? keyFields.map(({ name }) => name);
  const fields = [...(isInValue ? [] : keyFields.filter(({ name }) => keyNames.includes(name))), ...value.fields];
  const [all, exceptKey] = options.connector === "confluent" ? ["all", "except-key"] : ["ALL", "EXCEPT_KEY"];
  return {
    keyNames,
    fields: fields.map((field) =>
      isPrimary && keyNames.includes(field.name)
        ? { ...field, type: withNullable(field.type, false), keyPosition: keyNames.indexOf(field.name) }
        : field,
    ),
    options: { "value.fields-include": isInValue ? all : exceptKey, ...(prefix && { "key.fields-prefix": prefix }) },
  };
}
