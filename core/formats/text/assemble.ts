/** Records from columns, by way of `assembly/formats/assemble.ts`, which has the layouts. */
import { type Batch, byteSize, type Column } from "../../batch/batch.ts";
import { concatColumns, splitBatch } from "../../batch/reshape.ts";
import type { UserError } from "../../errors.ts";
import type { Address, Kernel } from "../../kernel/kernel.ts";
import { BYTES } from "../../types/sql-type.ts";
import type { Encoder } from "../format/encoder.ts";

export const ByteFlag = { NeedsQuotes: 1, Changes: 2, Refused: 4, StartsSurrogates: 8 } as const;

const ESCAPING_HEADER_BYTES = 16;
const [ENTRY_BYTES, COUNT, FLAGS] = [8, 6, 7];
/** The kernel sets aside several times a batch's size, in case every byte needs an escape. */
const MAX_BATCH_BYTES = 16 << 20;

export interface EscapeRules {
  readonly quote: number;
  /** A value of another length in bytes is quoted, whatever it holds. */
  readonly bareLengths: readonly [least: number, most: number];
  /** `text` is at most 6 characters of Latin-1, and stands for the byte. */
  ruleOf(byte: number): { readonly text?: string; readonly flags?: number };
}

export type Escaping = Uint8Array;

export interface Part {
  readonly label: string;
  /** Undefined leaves out a NULL, with its label and separator. */
  readonly nullText: string | undefined;
  readonly escaping: Escaping | null;
  /** Puts the column in the arena as text. */
  putText(kernel: Kernel, column: Column): Address;
  /** Makes the error for a byte that the escaping refuses. */
  refusal?(): UserError;
}

export type Envelope = readonly [opening: string, closing: string];

export interface Template {
  readonly insert: Envelope;
  readonly delete: Envelope;
  readonly separator: string;
  /** One for each column. */
  readonly parts: readonly Part[];
}

export function escapingOf({ quote, bareLengths, ruleOf }: EscapeRules): Escaping {
  const table = Buffer.alloc(ESCAPING_HEADER_BYTES + 256 * ENTRY_BYTES);
  table.set(new Uint8Array(Int32Array.of(quote, ...bareLengths).buffer));
  for (let byte = 0; byte < 256; byte++) {
    const { text, flags = 0 } = ruleOf(byte);
    const entry = ESCAPING_HEADER_BYTES + byte * ENTRY_BYTES;
    table[entry + COUNT] = table.write(text ?? String.fromCharCode(byte), entry, "latin1");
    table[entry + FLAGS] = text === undefined ? flags : flags | ByteFlag.Changes;
  }
  return table;
}

export function templateEncoder(template: Template): Encoder {
  const fixed = [...template.insert, ...template.delete, template.separator].map((text) => Buffer.from(text));
  const parts = template.parts.map((part) => ({
    ...part,
    texts: [Buffer.from(part.label), part.nullText === undefined ? null : Buffer.from(part.nullText)],
  }));
  const assemble = ({ columns, weights, length }: Batch, kernel: Kernel): Column => {
    const putText = (text: Uint8Array | null): number[] => [kernel.put(text), text?.length ?? 0];
    const words = parts.flatMap((part, index) => [
      part.putText(kernel, columns[index]),
      kernel.put(part.escaping),
      ...part.texts.flatMap(putText),
    ]);
    const address = kernel.put(Int32Array.from([...fixed.flatMap(putText), parts.length, ...words]));
    const records = kernel.wasm.assembleRecords(address, kernel.put(weights), length);
    if (records === 0) throw parts[kernel.wasm.partRefused()].refusal?.();
    return kernel.getColumn(records, BYTES, length);
  };
  return function encode(batch, kernel): Column {
    if (batch.length <= 1 || byteSize(batch) <= MAX_BATCH_BYTES) return kernel.call(() => assemble(batch, kernel));
    return concatColumns([...splitBatch(batch, Math.ceil(batch.length / 2))].map((half) => encode(half, kernel)));
  };
}
