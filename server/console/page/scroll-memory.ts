/** A page opens at its top, and Back and Forward return to where it was left. */
import { useEffect } from "preact/hooks";

/** A page grows as its parts load, and may reach its old place only then. */
const RETURN_MS = 2000;

/** By the name of each element that scrolls. */
type Offsets = ReadonlyMap<string, ScrollToOptions>;

// The browser would scroll before the page has been drawn, and knows only the window.
history.scrollRestoration = "manual";

const offsetsLeft = new Map<number, Offsets>();
let openEntry = historyEntry();
// This listener comes before the router's, and so sees the page before it is replaced.
addEventListener("hashchange", () => {
  offsetsLeft.set(openEntry, new Map(scrollers().map(([name, element]) => [name, offsetOf(element)])));
  openEntry = historyEntry();
});

/** An element that scrolls takes part by giving its name in `data-scrolls`. */
export function useScrollMemory(place: string): void {
  useEffect(() => scrollTo(offsetsLeft.get(openEntry)), [place]);
}

/** Tells two visits of one address apart. */
function historyEntry(): number {
  if (history.state === null) history.replaceState(Math.random(), "");
  return history.state;
}

function scrollers(): [string, Element][] {
  const named = [...document.querySelectorAll<HTMLElement>("[data-scrolls]")];
  return [
    ["window", document.documentElement],
    ...named.map((one): [string, Element] => [`${one.dataset.scrolls}`, one]),
  ];
}

function offsetOf({ scrollLeft, scrollTop }: Element): ScrollToOptions {
  return { left: scrollLeft, top: scrollTop };
}

/** Tries until it has arrived, or the user takes over. Returns the function that gives up. */
function scrollTo(offsets: Offsets | undefined): () => void {
  const stop = new AbortController();
  const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(RETURN_MS)]);
  for (const type of ["wheel", "pointerdown", "keydown"]) addEventListener(type, () => stop.abort(), { signal });
  const attempt = (): void => {
    const short = scrollers().filter(([name, element]) => {
      const { left = 0, top = 0 } = offsets?.get(name) ?? {};
      element.scrollTo(left, top);
      return element.scrollTop < top - 1 || element.scrollLeft < left - 1;
    });
    if (short.length > 0) requestAnimationFrame(() => signal.aborted || attempt());
  };
  attempt();
  return () => stop.abort();
}
