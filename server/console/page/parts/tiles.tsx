import type { ComponentChildren } from "preact";

interface TileProps {
  readonly label: string;
  readonly note?: string;
  /** Colours the figure. */
  readonly status?: string;
  readonly children: ComponentChildren;
}

/** One figure, for a `<dl class="tiles">`. */
export function Tile({ label, note, status, children }: TileProps) {
  return (
    <div class="card tile" data-status={status}>
      <dt>
        {label} {note && <span class="clipped">{note}</span>}
      </dt>
      <dd>{children}</dd>
    </div>
  );
}
