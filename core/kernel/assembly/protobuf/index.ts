export { decodeDebeziumProtobuf, decodeProtobuf } from "./records";
export { encodeProtobuf } from "./writer";
