/** The editor's text, which outlasts a reload. It may hold a password, so it goes when the tab closes. */
import { Stored } from "../data/stored.ts";

export const draft = new Stored("sessionStorage", "mtbin.draft");

const author = new Stored("sessionStorage", "mtbin.draft-author");

/** A draft outlasts a change of token, but not a change of user. */
export function draftOf(user: string | null): string {
  if (author.get() !== user) draft.set(null);
  author.set(user);
  return draft.get() ?? "";
}

/** The editor listens here. */
export const requests = new EventTarget();

/** Adds to what is being written, and selects it, so that it alone is run. */
export function openInEditor(sql: string): void {
  requests.dispatchEvent(new CustomEvent("add", { detail: sql }));
  location.hash = "#/sql";
}
