// Light or dark: the system's choice, until the user makes one.

import { byId, show } from "./dom.js";

const KEY = "aftershock-theme";

export function followTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    const theme = localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
    document.documentElement.dataset.theme = theme;
    show(byId("theme"), theme === "dark" ? "Light" : "Dark");
    dispatchEvent(new Event("redraw"));
  };
  system.addEventListener("change", apply);
  byId("theme").addEventListener("click", () => {
    localStorage.setItem(KEY, document.documentElement.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  apply();
}
