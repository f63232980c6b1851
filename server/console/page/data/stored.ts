/** A text that outlasts a reload. A browser may refuse to keep it, and it then lasts as long as the page. */
export class Stored {
  #text: string | null = null;

  constructor(
    private readonly place: "localStorage" | "sessionStorage",
    private readonly key: string,
  ) {
    try {
      this.#text = window[place].getItem(key);
    } catch {}
  }

  get(): string | null {
    return this.#text;
  }

  set(text: string | null): void {
    this.#text = text;
    try {
      if (text === null) window[this.place].removeItem(this.key);
      else window[this.place].setItem(this.key, text);
    } catch {}
  }
}
