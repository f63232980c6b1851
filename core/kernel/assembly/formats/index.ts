export { decodeCsv } from "./csv";
export { decodeDebezium } from "./debezium";
export { defineField, newFields } from "./field";
export { decodeJson } from "./json";
export { closeTable, openTable, tableRows } from "./table";
