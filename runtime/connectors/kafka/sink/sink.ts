import { UnreachableError, UserError } from "../../../../core/errors.ts";
import { checkKeyIsPhysical } from "../../../../core/plan/bind/schema.ts";
import type { Machine } from "../../../system/machine.ts";
import type { Sink } from "../../connector/sink.ts";
import { RegistryClient } from "../../web/schema-registry.ts";
import { Cluster, visit } from "../client/cluster.ts";
import { deleteTopic, provideTopics } from "../client/topics.ts";
import { WRITABLE_METADATA } from "../records/metadata.ts";
import type { Part } from "../records/record-layout.ts";
import type { PartSchemas } from "../records/row-records.ts";
import { type KafkaSettings, kafkaSettingsOf } from "../settings/settings.ts";
import { Transactions } from "./transactions.ts";
import { TopicWriter } from "./writer.ts";

export const kafkaSink: Sink = {
  describe(table) {
    const settings = kafkaSettingsOf(table);
    const { layout, topics, write, warnings } = settings;
    const writesTopic = table.schema.columns.some(
      (column) => column.kind === "metadata" && column.key === "topic" && !column.virtual,
    );
    if (topics.length !== 1 && !writesTopic) {
      throw new UserError(`To write to one of several topics, ${table.name} needs a column with the metadata 'topic'.`);
    }
    if (layout.deletesBy === "tombstone") checkKeyIsPhysical(table.schema);
    for (const part of partsOf(settings)) {
      part.format.encoder("message");
      if (part.format.registry) subjectOf(part, topics);
    }
    return {
      takes: layout.deletesBy === "tombstone" ? "upsert" : layout.changes === "append" ? "append" : "retract",
      metadata: WRITABLE_METADATA,
      canOverwrite: false,
      needsVersions: write.transactionPrefix !== undefined,
      warnings,
    };
  },

  async provide(table, context) {
    const settings = kafkaSettingsOf(table);
    const { client, topics } = settings;
    await Promise.all([
      visit(client, context, (cluster) => provideTopics(cluster, settings, topics)),
      provideSchemas(settings, context),
    ]);
  },

  async open(request, context) {
    const settings = kafkaSettingsOf(request.table);
    const { transactionPrefix: prefix, transactionTimeoutMs } = settings.write;
    const schemas = await provideSchemas(settings, context);
    using undo = new DisposableStack();
    const cluster = undo.use(new Cluster(settings.client, context));
    const transactions =
      prefix === undefined
        ? undefined
        : await Transactions.takeOver(cluster, `${prefix}-${request.writerId}`, transactionTimeoutMs);
    const writer = new TopicWriter(cluster, transactions, settings, schemas, request, context);
    await writer.compareWithBackup();
    undo.move();
    return writer;
  },

  async drop(table, context) {
    const { client, topics, write } = kafkaSettingsOf(table);
    if (!write.dropsTopic) return;
    await visit(client, context, (cluster) => Promise.all(topics.map((topic) => deleteTopic(cluster, topic))));
  },
};

function partsOf({ layout: { key, value } }: KafkaSettings): Part[] {
  return key ? [key, value] : [value];
}

function subjectOf({ role, format }: Part, topics: readonly string[]): string {
  const subject = format.registry?.subject ?? (topics.length === 1 ? `${topics[0]}-${role}` : undefined);
  if (subject === undefined) throw new UserError(`To write to several topics, the ${role}'s format needs a 'subject'.`);
  return subject;
}

async function provideSchemas(settings: KafkaSettings, machine: Machine): Promise<PartSchemas> {
  const schemas: PartSchemas = {};
  for (const part of partsOf(settings)) {
    const { registry } = part.format;
    if (!registry) continue;
    const [client, subject] = [new RegistryClient(registry, machine), subjectOf(part, settings.topics)];
    // Whoever may write to a subject need not be allowed to read it.
    const latest = await client.latest(subject).catch((error: unknown) => {
      if (error instanceof UnreachableError || !(error instanceof UserError)) throw error;
      return undefined;
    });
    const schema = registry.schema(latest);
    const registered = schema === latest ? latest : await client.register(subject, schema);
    // A schema that cannot hold the columns then fails the statement, and not its job.
    part.format.encoder("message", registered);
    schemas[part.role] = registered;
  }
  return schemas;
}
