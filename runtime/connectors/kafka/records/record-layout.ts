/** Which of a table's columns go in a record's key and which in its value, and in what format. */
import { didYouMean, UserError } from "../../../../core/errors.ts";
import type { RowFormat } from "../../../../core/formats/format/format.ts";
import { formatNamed } from "../../../../core/formats/registry.ts";
import type { OptionReader } from "../../../../core/option-reader.ts";
import type { Changes } from "../../../../core/plan/nodes/relation.ts";
import { physicalFields, physicalKey } from "../../../../core/plan/table-schema.ts";
import type { Field } from "../../../../core/types/sql-type.ts";
import type { ConnectorTable } from "../../connector/connector.ts";

export interface Part {
  readonly role: "key" | "value";
  readonly format: RowFormat;
  /** The table's names for the format's fields. */
  readonly columns: readonly string[];
}

export interface RecordLayout {
  readonly key: Part | undefined;
  readonly value: Part;
  /**
   * What tells a delete from an insert.
   *
   * - `format`: the value itself, if its format is a changelog.
   * - `tombstone`: a null value.
   * - `header`: the header `op`, as in Confluent's retract mode.
   */
  readonly deletesBy: "format" | "tombstone" | "header";
  readonly changes: Changes;
  /** What becomes of a record with no key. It is read unless a column that only the key holds is NOT NULL. */
  readonly keyless: "read" | "fail" | "skip";
}

export const OPERATION_HEADER = "op";
export const Operation = { UpdateBefore: 1, Delete: 3 } as const;

export function recordLayoutOf(table: ConnectorTable, options: OptionReader, isUpsert: boolean): RecordLayout {
  const fields = physicalFields(table.schema);
  const primaryKey = physicalKey(table.schema);
  if (isUpsert && !primaryKey?.length) {
    throw new UserError("An upsert-kafka table needs a PRIMARY KEY, which becomes the key of its records.");
  }
  const keyNames = isUpsert
    ? primaryKey
    : options
        .text("key.fields")
        ?.split(";")
        .map((name) => name.trim());
  if (!keyNames && options.text("key.format") !== undefined) options.required("key.fields");
  const prefix = options.text("key.fields-prefix") ?? "";
  const leavesKeyOut = options.choice("value.fields-include", ["ALL", "EXCEPT_KEY"]) === "EXCEPT_KEY";
  if (prefix !== "" && !leavesKeyOut) {
    throw new UserError("The option 'key.fields-prefix' needs 'value.fields-include' = 'EXCEPT_KEY'.");
  }
  const key = keyNames && {
    role: "key" as const,
    format: formatOf(
      options.under("key."),
      keyNames.map((name) => keyField(fields, name, prefix)),
    ),
    columns: keyNames,
  };
  const valueFields = fields.filter(({ name }) => !(leavesKeyOut && keyNames?.includes(name)));
  const format = formatOf(valueOptions(options, isUpsert), valueFields);
  const value = { role: "value" as const, format, columns: valueFields.map(({ name }) => name) };
  const needsKey = leavesKeyOut && fields.some(({ name, type }) => keyNames?.includes(name) && !type.nullable);
  const ignoresErrors = Object.entries(table.options).some(
    ([name, text]) => name.endsWith(".ignore-parse-errors") && text.toLowerCase() === "true",
  );
  const parts = { key, value, keyless: !needsKey ? "read" : ignoresErrors ? "skip" : "fail" } as const;

  const mode = options.choice("changelog.mode", isUpsert ? ["upsert"] : ["append", "retract"]);
  const changelog = [key, isUpsert ? value : undefined].find((part) => part?.format.isChangelog);
  if (changelog) throw new UserError(`The option '${changelog.role}.format' must name a format that only inserts.`);
  if (isUpsert) return { ...parts, deletesBy: "tombstone", changes: "upsert" };
  if (format.isChangelog) return { ...parts, deletesBy: "format", changes: primaryKey ? "upsert" : "unchecked" };
  if (mode === "retract") return { ...parts, deletesBy: "header", changes: "unchecked" };
  if (primaryKey && mode === undefined) {
    throw new UserError(
      "A kafka table whose format only inserts cannot have a PRIMARY KEY. " +
        "Use the connector 'upsert-kafka', or a changelog format such as 'debezium-json'.",
    );
  }
  return { ...parts, deletesBy: "format", changes: "append" };
}

export function valueOptions(options: OptionReader, isUpsert: boolean): OptionReader {
  if (isUpsert) return options.under("value.");
  if (options.text("value.format") === undefined) return options;
  if (options.text("format") === undefined) return options.under("value.");
  throw new UserError("The options 'format' and 'value.format' cannot both be set.");
}

function formatOf(options: OptionReader, fields: readonly Field[]): RowFormat {
  const name = options.required("format");
  const format = formatNamed(name, options, fields);
  if (format.kind === "row") return format;
  throw new UserError(`The format '${name}' is for files, not for the records of a topic.`);
}

function keyField(fields: readonly Field[], name: string, prefix: string): Field {
  const field = fields.find((candidate) => candidate.name === name);
  if (!field) {
    const advice = didYouMean(
      name,
      fields.map((candidate) => candidate.name),
    );
    throw new UserError(`The option 'key.fields' names '${name}', which is not a physical column.${advice}`);
  }
  if (!name.startsWith(prefix)) {
    throw new UserError(`The key column '${name}' does not start with the 'key.fields-prefix', '${prefix}'.`);
  }
  return { name: name.slice(prefix.length), type: field.type };
}
