import { useEffect, useState } from "preact/hooks";
import { Stored } from "../data/stored.ts";

export type Theme = "light" | "dark";

const chosen = new Stored("localStorage", "mtbin.theme");
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

/** The system's, until the user chooses. */
export function useTheme(): [Theme, (theme: Theme) => void] {
  const [theme, setTheme] = useState(apply);
  useEffect(() => prefersDark.addEventListener("change", () => setTheme(apply())), []);
  const choose = (choice: Theme): void => {
    chosen.set(choice);
    setTheme(apply());
  };
  return [theme, choose];
}

/** For a canvas, which has to be drawn again when the colours change. */
export function useShownTheme(): string | undefined {
  const { documentElement: root } = document;
  const [theme, setTheme] = useState(root.dataset.theme);
  useEffect(() => {
    const observer = new MutationObserver(() => setTheme(root.dataset.theme));
    observer.observe(root, { attributeFilter: ["data-theme"] });
    return () => observer.disconnect();
  }, []);
  return theme;
}

function apply(): Theme {
  const theme = (chosen.get() === null ? prefersDark.matches : chosen.get() === "dark") ? "dark" : "light";
  document.documentElement.dataset.theme = theme;
  return theme;
}
