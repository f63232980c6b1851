export { closeRunFile, giveRunFilter, openRunFile, runFileEndsBefore } from "./file";
export { closeRunReader, copyRunEntries, openRunReader, readRunRows } from "./reader";
export { takeRunColumn } from "./rows";
export { addUnsorted, sortUnsorted, writeSorted } from "./unsorted";
export { beginRunFile, finishRunFile, writtenBytes as runFileBytes } from "./writer";
