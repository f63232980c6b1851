export { assembleLists, assembleRecords, partRefused } from "./assemble";
export { decimalsToDoubles, doublesToText, parseTexts } from "./casts";
export { decodeCsv } from "./csv";
export { decodeChanges } from "./envelope";
export { childAt, defineField, keepChildren, newFields } from "./field";
export { decodeJson } from "./json";
export { decodeRaw } from "./raw";
export { spellColumn, unspelledValues } from "./spell";
export { closeTable, openTable, tableChanges, tableRows, truncateTable } from "./table";
