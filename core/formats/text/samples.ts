import { isUtf8 } from "node:buffer";
import { UserError } from "../../errors.ts";
import { limit, pastLimit } from "../../limits.ts";
import type { OptionReader } from "../../option-reader.ts";
import { charsetAdvice, charsetOf, LINE_FEED } from "../format/charset.ts";
import type { Sample, SampledFile } from "../format/inference.ts";

/** This much text is read from all the files together. */
const SAMPLED_BYTES = 2 << 20;

/** A sample grows until `read` finds a record in it, as a whole file may be one. */
export async function readSamples<T>(
  files: readonly SampledFile[],
  options: OptionReader,
  read: (sample: Sample) => T | undefined,
): Promise<T[]> {
  const charset = charsetOf(options);
  const found: T[] = [];
  for (const file of files) {
    for (let bytes = Math.ceil(SAMPLED_BYTES / files.length); ; bytes *= 4) {
      const sample = await file.text(bytes, charset);
      if (!options.boolean("ignore-parse-errors")) checkSample(sample, options.fullName("charset"));
      const result = read(sample);
      if (result !== undefined) found.push(result);
      if (result !== undefined || sample.isWhole) break;
      if (bytes > limit("line-size")) throw pastLimit("line-size", `The first record of ${sample.name} does not end`);
    }
  }
  return found;
}

function checkSample({ name, text, isWhole }: Sample, charsetOption: string): void {
  if (isUtf8(isWhole ? text : text.subarray(0, text.lastIndexOf(LINE_FEED) + 1))) return;
  throw new UserError(`Cannot read ${name}: it is not UTF-8. ${charsetAdvice(charsetOption)}`);
}
