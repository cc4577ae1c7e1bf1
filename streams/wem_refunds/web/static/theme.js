// Not a module, so that it runs before the first paint. The system's theme holds until the reader chooses one.

{
  const root = document.documentElement, system = matchMedia("(prefers-color-scheme: dark)");
  const isDark = () => (root.dataset.theme ? root.dataset.theme === "dark" : system.matches);
  // A browser may refuse storage.
  const stored = (use) => { try { return use(localStorage); } catch { return null; } };
  root.dataset.theme = stored((storage) => storage.getItem("theme")) ?? "";
  addEventListener("DOMContentLoaded", () => {
    const button = document.getElementById("theme"), show = () => button.setAttribute("aria-pressed", isDark());
    button.addEventListener("click", () => {
      root.dataset.theme = isDark() ? "light" : "dark";
      stored((storage) => storage.setItem("theme", root.dataset.theme));
      show();
    });
    system.addEventListener("change", show);
    show();
  });
}
