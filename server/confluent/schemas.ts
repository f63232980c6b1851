/** The JSON of Confluent's resource. Members that are not known here are passed over, as a client sends back all that it has read. */
import { z } from "zod";

const LONGEST_QUERY = 131_072;
const LONGEST_EXPRESSION = 8192;
const MOST_OPTIONS = 8192;

const Name = z.string().min(1);
const Expression = z.string().min(1).max(LONGEST_EXPRESSION);
const Options = z
  .record(z.string(), z.string())
  .refine((options) => Object.keys(options).length <= MOST_OPTIONS, `It may have up to ${MOST_OPTIONS} members`);

export const DataType = z.object({
  type: z.string().regex(/^[A-Za-z_]+$/, "It must be the name of a type"),
  nullable: z.boolean().optional(),
  length: z.int().optional(),
  precision: z.int().optional(),
  scale: z.int().optional(),
  get element_type() {
    return DataType.optional();
  },
  get key_type() {
    return DataType.optional();
  },
  get value_type() {
    return DataType.optional();
  },
  get fields() {
    return z.array(z.object({ name: Name, field_type: DataType })).optional();
  },
});

/** Terraform writes a type as SQL does. */
const ColumnType = z.union([Expression, DataType]);
const column = { name: Name, type: ColumnType, comment: z.string().optional() };
const virtual = z.boolean().optional();

export const Column = z.discriminatedUnion("kind", [
  z.object({ ...column, kind: z.literal("Physical") }),
  z.object({ ...column, kind: z.literal("Metadata"), metadata_key: Name, virtual }),
  z.object({ ...column, kind: z.literal("Computed"), type: ColumnType.optional(), expression: Expression, virtual }),
]);

const Constraint = z.object({
  name: z.string().optional(),
  type: z.literal("PRIMARY_KEY").optional(),
  columns: z.array(Name).min(1),
  enforced: z.literal(false, "A key is never enforced").optional(),
});

export const Spec = z.object({
  kafka_cluster_id: z.string().optional().describe("The database, as in the path"),
  compute_pool_id: z.string().optional(),
  principal: z.string().max(255).optional(),
  query: z.string().max(LONGEST_QUERY).optional(),
  stopped: z.boolean().optional(),
  table_options: Options.optional(),
  session_options: Options.optional(),
  columns: z.array(Column).optional(),
  watermark: z.object({ column: Name, expression: Expression }).nullish(),
  constraints: z.array(Constraint).max(1).optional(),
  distribution: z
    .object({
      kind: z.enum(["HASH", "RANGE"]),
      keys: z.array(Name).optional(),
      bucket_count: z.int32().min(1).optional(),
    })
    .optional(),
});

export const Creation = z.object({
  name: z.string().regex(/^(?!\.\.?$)[\w.-]{1,249}$/, "It takes up to 249 letters, digits, '.', '_' and '-'"),
  spec: Spec.required({ query: true }),
});

export const Update = z.object({
  name: z.string().optional(),
  metadata: z.object({ resource_version: z.string().optional() }).optional(),
  spec: Spec,
  status: z.unknown().optional(),
});

const Metadata = z.looseObject({ self: z.string() });
const common = { api_version: z.literal("sql/v1"), kind: z.string(), metadata: Metadata };
const named = { ...common, name: z.string(), organization_id: z.string(), environment_id: z.string() };

export const Table = z.object({
  ...named,
  spec: Spec,
  status: z.object({
    phase: z.string(),
    detail: z.string(),
    warnings: z.array(
      z.object({ severity: z.string(), reason: z.string(), message: z.string(), created_at: z.string() }),
    ),
    creation_statement: z.string(),
    version: z.int(),
    latest_version: z.int(),
  }),
});

export const Version = z.object({ ...named, spec: z.object({ version: z.int(), statement: z.string() }) });

export function listOf(item: z.ZodType): z.ZodType {
  return z.object({ ...common, metadata: Metadata.extend({ next: z.string().optional() }), data: z.array(item) });
}

export const Failure = z.object({
  errors: z.array(
    z.object({
      ...{ id: z.string(), status: z.string(), code: z.string(), title: z.string(), detail: z.string() },
      source: z.object({ pointer: z.string().optional(), parameter: z.string().optional() }).optional(),
    }),
  ),
});

export type DataType = z.infer<typeof DataType>;
export type Column = z.infer<typeof Column>;
export type Spec = z.infer<typeof Spec>;
export type Table = z.infer<typeof Table>;
export type Version = z.infer<typeof Version>;
