import type { ComponentChildren } from "preact";
import { messageOf } from "../data/api.ts";
import type { Polled } from "../data/polling.ts";

interface NoticeProps {
  readonly tone: "error" | "warning" | "info";
  readonly title?: string;
  readonly children: ComponentChildren;
}

export function Notice({ tone, title, children }: NoticeProps) {
  return (
    <div class="notice" data-tone={tone} role={tone === "error" ? "alert" : "status"}>
      {title && <strong>{title}</strong>}
      <div>{children}</div>
    </div>
  );
}

export function Empty({ title, children }: { readonly title: string; readonly children: ComponentChildren }) {
  return (
    <div class="empty">
      <h2>{title}</h2>
      <div>{children}</div>
    </div>
  );
}

/** Shows what has been loaded, and why not if it has not. */
export function Loaded<T>({ from, children }: { readonly from: Polled<T>; children(value: T): ComponentChildren }) {
  return (
    <>
      {from.error !== undefined && <Notice tone="error">{messageOf(from.error)}</Notice>}
      {from.value !== undefined ? children(from.value) : from.error === undefined && <p class="empty">Loading…</p>}
    </>
  );
}
