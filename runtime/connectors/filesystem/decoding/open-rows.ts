import { Patience } from "../table/patience.ts";
import type { FileContext, FileSettings } from "../table/settings.ts";
import { columnarRows } from "./columnar-rows.ts";
import { type FileRows, type RowsRequest, storedColumns } from "./file-rows.ts";
import { textRows } from "./text-rows.ts";

/** Its batches hold the `storedColumns`. */
export function fileRows(
  settings: FileSettings,
  request: RowsRequest,
  context: FileContext,
  patience = new Patience(settings, request, context),
): FileRows {
  const { format } = settings;
  const fields = storedColumns(request);
  return format.kind === "columnar"
    ? columnarRows(format, fields, settings, request, context, patience)
    : textRows(format, fields, settings, request, context, patience);
}
