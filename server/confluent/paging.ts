/** A page's token is the key of the last item before it, so no item is missed or repeated when others come and go. */
import type { Context } from "hono";
import { ParameterError } from "./errors.ts";

const DEFAULT_PAGE_SIZE = 10;
const MOST_PAGE_SIZE = 100;
/** It tells a token from any other text that decodes. */
const TOKEN_MARK = "after:";

export const PAGING = {
  page_size: `From 1 to ${MOST_PAGE_SIZE}. By default ${DEFAULT_PAGE_SIZE}`,
  page_token: "From the `next` of the page before",
};

export interface Page<Item> {
  readonly items: readonly Item[];
  readonly metadata: { readonly self: string; readonly next?: string };
}

/** In the order of the keys. */
export function pageOf<Item>(
  { req: request }: Context,
  all: readonly Item[],
  keyOf: (item: Item) => string,
): Page<Item> {
  const [size, after] = [sizeOf(request.query("page_size")), keyIn(request.query("page_token"))];
  const rest = all.filter((item) => keyOf(item) > after).sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  if (rest.length <= size) return { items: rest, metadata: { self: request.url } };
  const next = new URL(request.url);
  next.searchParams.set("page_token", Buffer.from(TOKEN_MARK + keyOf(rest[size - 1])).toString("base64url"));
  return { items: rest.slice(0, size), metadata: { self: request.url, next: next.href } };
}

function sizeOf(text: string | undefined): number {
  const size = text ? Number(text) : DEFAULT_PAGE_SIZE;
  if (Number.isInteger(size) && size >= 1 && size <= MOST_PAGE_SIZE) return size;
  throw new ParameterError("page_size", `must be a whole number from 1 to ${MOST_PAGE_SIZE}`);
}

function keyIn(token: string | undefined): string {
  const text = token ? Buffer.from(token, "base64url").toString() : TOKEN_MARK;
  if (text.startsWith(TOKEN_MARK)) return text.slice(TOKEN_MARK.length);
  throw new ParameterError("page_token", "is not one that this server gave");
}
