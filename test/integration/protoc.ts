/** Google's compiler stands in for a Schema Registry's parser, so that it also judges the schemas that mtbin writes. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create, createFileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import * as wkt from "@bufbuild/protobuf/wkt";
import { file_confluent_meta } from "@confluentinc/schemaregistry/dist/confluent/meta_pb.js";
import { file_confluent_types_decimal } from "@confluentinc/schemaregistry/dist/confluent/types/decimal_pb.js";
import { file_google_type_date } from "@confluentinc/schemaregistry/dist/google/type/date_pb.js";
import { file_google_type_timeofday } from "@confluentinc/schemaregistry/dist/google/type/timeofday_pb.js";
import { condaEnvironment } from "../../scripts/conda.ts";
import { run } from "../../scripts/java.ts";
import { scratchFolder } from "../support/engine.ts";

// The client looks this file up by the name that registries give it, but its own copy has another, and so is never found.
file_confluent_types_decimal.proto.name = "confluent/type/decimal.proto";

const BUILT_IN = Object.entries({
  "google/protobuf/descriptor.proto": wkt.file_google_protobuf_descriptor,
  "google/protobuf/timestamp.proto": wkt.file_google_protobuf_timestamp,
  "google/protobuf/wrappers.proto": wkt.file_google_protobuf_wrappers,
  "google/type/date.proto": file_google_type_date,
  "google/type/timeofday.proto": file_google_type_timeofday,
  "confluent/meta.proto": file_confluent_meta,
  "confluent/type/decimal.proto": file_confluent_types_decimal,
}).map(([name, { proto, dependencies }]) => ({
  ...proto,
  name,
  dependency: dependencies.map((file) => file.proto.name),
}));

/** The bytes of a set of descriptors, with the file's own last. `imports` are pairs of a name and a text. */
export function compile(text, imports = []) {
  const folder = scratchFolder();
  const [known, compiled] = [join(folder, "known.pb"), join(folder, "compiled.pb")];
  writeFileSync(known, toBinary(wkt.FileDescriptorSetSchema, create(wkt.FileDescriptorSetSchema, { file: BUILT_IN })));
  for (const [name, source] of [...imports, ["schema.proto", text]]) writeFileSync(join(folder, name), source);
  const protoc = join(condaEnvironment("protoc", ["libprotobuf"]), "protoc");
  run([protoc, `-I${folder}`, `--descriptor_set_in=${known}`, "--include_imports", `-o${compiled}`, "schema.proto"]);
  return readFileSync(compiled);
}

export const typesOf = (text, imports) =>
  createFileRegistry(fromBinary(wkt.FileDescriptorSetSchema, compile(text, imports)));

/** As a registry gives a schema in its format `serialized`. */
export function serialize(text, imports) {
  const own = fromBinary(wkt.FileDescriptorSetSchema, compile(text, imports)).file.at(-1);
  return Buffer.from(toBinary(wkt.FileDescriptorProtoSchema, own)).toString("base64");
}
