import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Overview } from "../api.ts";
import { useAnswer, useLocation } from "./hooks.ts";
import { Icon } from "./parts/icon.tsx";
import { Empty, Notice } from "./parts/states.tsx";
import { ThemeSwitch } from "./parts/theme-switch.tsx";
import { RoutesView } from "./routes/view.tsx";
import { SignIn } from "./sign-in.tsx";
import { TrafficView } from "./traffic/view.tsx";
import { TryView } from "./try/view.tsx";

const OVERVIEW_EVERY_MS = 2000;
const VIEWS = [
  { id: "routes", title: "Routes" },
  { id: "try", title: "Try it" },
  { id: "traffic", title: "Traffic" },
] as const;

export function App(): VNode {
  const [refreshes, setRefreshes] = useState(0);
  const refresh = (): void => setRefreshes((count) => count + 1);
  const { value: overview, error } = useAnswer<Overview>("overview", {
    generation: refreshes,
    everyMs: OVERVIEW_EVERY_MS,
  });
  const { view, query } = useLocation();
  const current = VIEWS.find(({ id }) => id === view) ?? VIEWS[0];
  const needsToken = error?.status === 401;
  useEffect(() => {
    document.title = `${current.title} · trpc-bridge`;
  }, [current]);
  useEffect(() => {
    addEventListener("keydown", focusSearchOnSlash);
    return () => removeEventListener("keydown", focusSearchOnSlash);
  }, []);

  return (
    <>
      <header class="top">
        <span class="brand">
          <img src="assets/icon.svg" alt="" width={26} height={26} />
          <strong>trpc-bridge</strong>
          <span class="faint">{overview?.version}</span>
        </span>
        <nav aria-label="Views" hidden={needsToken}>
          {VIEWS.map(({ id, title }) => (
            <a key={id} href={`#${id}`} aria-current={id === current.id ? "page" : undefined}>
              <Icon name={id} />
              {title}
            </a>
          ))}
        </nav>
        <span class="top-end">
          {overview && !needsToken && (
            <span class={`state ${error ? "bad" : "good"}`}>{error ? "Offline" : "Live"}</span>
          )}
          <ThemeSwitch />
        </span>
      </header>
      <main>
        {needsToken ? (
          <SignIn onToken={refresh} />
        ) : overview === undefined ? (
          error && (
            <Empty icon="alert" title={error.message}>
              The console keeps trying.
            </Empty>
          )
        ) : (
          // All views stay mounted, so that a stream and the charts go on behind another view.
          <>
            {error && (
              <Notice tone="bad">{error.message} What you see may be out of date; the console keeps trying.</Notice>
            )}
            <div hidden={current.id !== "routes"}>
              <RoutesView overview={overview} onChanged={refresh} />
            </div>
            <div hidden={current.id !== "try"}>
              <TryView overview={overview} query={query} />
            </div>
            <div hidden={current.id !== "traffic"}>
              <TrafficView shown={current.id === "traffic"} />
            </div>
          </>
        )}
      </main>
    </>
  );
}

function focusSearchOnSlash(event: KeyboardEvent): void {
  if (event.key !== "/" || event.ctrlKey || event.metaKey) return;
  if (event.target instanceof Element && event.target.closest("input, textarea, select, dialog")) return;
  event.preventDefault();
  document.querySelector<HTMLElement>("main > :not([hidden]) input[type=search]")?.focus();
}
