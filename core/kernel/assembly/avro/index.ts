export { decodeAvro, decodeAvroMessage, decodeDebeziumAvro } from "./records";
export { encodeAvro } from "./writer";
