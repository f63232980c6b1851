/** The lines at the foot of the terminal that are drawn again and again: a prompt, a progress bar, a live result. */

export interface Frame {
  /** Each fits the terminal's width, and has no control character. */
  readonly lines: readonly string[];
  /** By default, after the last line's end. */
  readonly cursor?: { readonly row: number; readonly column: number };
}

export const GRAPHEMES = new Intl.Segmenter();

let shown: { readonly frame: Frame; readonly cursorRow: number } | undefined;

/** The last column is left free, as terminals differ on when they wrap there. */
export function frameSize(): { readonly width: number; readonly height: number } {
  return { width: Math.max(1, (process.stderr.columns || 80) - 1), height: process.stderr.rows || 24 };
}

export function clipped(line: string): string {
  const { width } = frameSize();
  if (Bun.stringWidth(line) <= width) return line;
  let kept = "";
  for (const { segment } of GRAPHEMES.segment(line)) {
    if (Bun.stringWidth(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

export function shownFrame(): Frame | undefined {
  return shown?.frame;
}

/** Replaces the frame on standard error. Of one that is too tall it shows the part with the cursor. */
export function showFrame(frame: Frame | undefined): void {
  if (!shown && !frame) return;
  const toStart = `\r${move(shown?.cursorRow ?? 0, "A")}`;
  shown = undefined;
  if (!frame) return void process.stderr.write(`${toStart}\x1b[J`);
  const { height } = frameSize();
  const { row, column } = frame.cursor ?? {
    row: frame.lines.length - 1,
    column: Bun.stringWidth(frame.lines.at(-1) ?? ""),
  };
  const first = Math.max(0, row + 1 - height);
  const lines = frame.lines.slice(first, first + height);
  shown = { frame, cursorRow: row - first };
  const toCursor = `\r${move(lines.length - 1 - shown.cursorRow, "A")}${move(column, "C")}`;
  // Each line is erased as it is rewritten, as clearing them all first would flicker.
  process.stderr.write(`${toStart}${lines.join("\x1b[K\r\n")}\x1b[J${toCursor}`);
}

function move(steps: number, direction: "A" | "C"): string {
  return steps > 0 ? `\x1b[${steps}${direction}` : "";
}
