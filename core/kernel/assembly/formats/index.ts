export { assembleRecords, partRefused } from "./assemble";
export { parseTexts } from "./casts";
export { decodeCsv } from "./csv";
export { decodeDebezium } from "./debezium";
export { defineField, keepChildren, newFields } from "./field";
export { decodeJson } from "./json";
export { decodeRaw } from "./raw";
export { spellColumn } from "./spell";
export { closeTable, openTable, tableRows, truncateTable } from "./table";
