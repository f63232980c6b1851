import { useEffect, useRef } from "preact/hooks";
import { CopyButton } from "./copy.tsx";
import { Icon } from "./icon.tsx";

export interface Value {
  readonly title: string;
  readonly note: string;
  readonly text: string;
}

/** A value that is too long for its cell. It floats over the page until a press elsewhere, or Escape. */
export function WholeValue({ value }: { readonly value: Value }) {
  const panel = useRef<HTMLDivElement>(null);
  useEffect(() => void panel.current?.togglePopover(true), [value]);
  return (
    <div ref={panel} class="card whole-value" popover="auto" role="dialog" aria-label={value.title}>
      <div class="toolbar">
        <strong class="clipped">{value.title}</strong>
        <code class="muted clipped">{value.note}</code>
        <CopyButton text={() => value.text} />
        <button type="button" aria-label="Close" onClick={() => panel.current?.hidePopover()}>
          <Icon name="close" />
        </button>
      </div>
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it */}
      <pre tabIndex={0}>{value.text}</pre>
    </div>
  );
}
