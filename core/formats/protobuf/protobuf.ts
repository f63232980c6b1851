/** Flink's `protobuf` format: each of a topic's records is one bare message. An option holds the schema, in place of a Java class. */
import { didYouMean, UserError } from "../../errors.ts";
import type { OptionReader } from "../../option-reader.ts";
import { semanticsOf } from "../../types/semantics.ts";
import { type Field, quoteName } from "../../types/sql-type.ts";
import { avroColumns, avroTextOptions } from "../avro/avro.ts";
import { refuseFiles } from "../confluent/registry-format.ts";
import { BINARY } from "../format/charset.ts";
import type { FormatDefinition, RowFormat } from "../format/format.ts";
import { ColumnNames } from "../format/names.ts";
import { inserted, recordDecoder } from "../rows/records.ts";
import { protoSchemaOf } from "./derived-schema.ts";
import { protoFields } from "./inference.ts";
import { protoRowReader } from "./reader.ts";
import { memberNames, type ProtoMessage, parseProto } from "./schema.ts";
import { protoEncoder } from "./writer.ts";

const CLASS_NAME = "message-class-name";

export const protobuf: FormatDefinition = {
  create: protobufFormat,
  extension: "bin",
  // With no schema, a column's position is its field's number.
  isPositional: true,
  holdsVariants: false,
  inference: null,
  upload: null,
};

/** Undefined if the options give no schema. */
export function protobufColumns(options: OptionReader): readonly Field[] | undefined {
  const message = givenMessage(options);
  return message && protoFields(message);
}

function protobufFormat(options: OptionReader, fields: readonly Field[]): RowFormat {
  const textOptions = avroTextOptions(options);
  const given = givenMessage(options);
  const message = given ?? (parseProto({ text: protoSchemaOf(fields) }).messageAt([0]) as ProtoMessage);
  const names = memberNames(message);
  const matches = new ColumnNames(fields).match(names);
  const unknown = fields.find(({ name }) => !matches.has(name))?.name;
  if (unknown !== undefined) {
    throw new UserError(`The message ${message.name} has no field ${quoteName(unknown)}.${didYouMean(unknown, names)}`);
  }
  const ignoresErrors = options.boolean("ignore-parse-errors") ?? false;
  const readsDefaults = options.boolean("read-default-values") ?? false;
  const nullText = options.text("write-null-string-literal") ?? "";
  return {
    kind: "row",
    isChangelog: false,
    onBadValue: ignoresErrors ? "skip" : undefined,
    isOnlyForTopics: true,
    charset: BINARY,
    encoder: (framing) => (framing === "file" ? refuseFiles() : protoEncoder(message, fields, { nullText })),

    decoder(target) {
      const read = target.columns.map((index) => fields[index]);
      const rules = {
        ...semanticsOf(target),
        textOptions,
        columns: fields,
        readsDefaults,
        isEmptyNull: !readsDefaults,
      };
      const reader = protoRowReader(message, read, rules);
      return recordDecoder({
        columns: avroColumns(read, rules),
        isChangelog: false,
        ignoresErrors,
        nextRecord: refuseFiles,
        wholeMessage: {
          read: (bytes) => (bytes ? inserted(reader.read(bytes)) : []),
          kernelReader({ kernel, root }) {
            const program = kernel.put(reader.program);
            return (start, end) => kernel.wasm.decodeProtobuf(root, program, start, end);
          },
        },
      });
    },
  };
}

/** Java's name for a class may have another package than its message, and an outer class. So the longest ending decides. */
function givenMessage(options: OptionReader): ProtoMessage | undefined {
  const [text, className] = [options.text("schema"), options.text(CLASS_NAME)];
  if (text === undefined) {
    if (className === undefined) return undefined;
    const option = options.fullName("schema");
    throw new UserError(
      `mtbin loads no Java classes. Put the text of the message's .proto file in the option '${option}'.`,
    );
  }
  const file = parseProto({ text });
  const wanted = (className ?? "").split(/[.$]/).reverse();
  const sharedParts = (name: string): number => {
    const parts = name.split(".").reverse();
    const differing = parts.findIndex((part, index) => part !== wanted[index]);
    return differing < 0 ? parts.length + 0.5 : differing;
  };
  const [best] = file.names.toSorted((a, b) => sharedParts(b) - sharedParts(a));
  if (best !== undefined && (className === undefined || sharedParts(best) > 0)) return file.messageNamed(best);
  throw new UserError(
    `The option '${options.fullName(CLASS_NAME)}' must name one of the schema's messages: ${file.names.join(", ")}.`,
  );
}
