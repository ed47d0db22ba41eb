import { useEffect, useState } from "preact/hooks";
import { ask, ServerError } from "./server.ts";

/** A run of slow answers stretches the pause, so that polling takes at most this share of the time. */
const MOST_TIME_SHARE = 0.1;
const LONGEST_PAUSE_MS = 10_000;

/** The latest answer stays while the next one is on its way, or has failed. */
export interface Loaded<Value> {
  readonly value?: Value;
  readonly error?: ServerError;
}

/** Asks again when the path, the body or `generation` changes; and, with `everyMs`, while the tab is visible. */
export function useAnswer<Value>(
  path: string | undefined,
  { generation, body, everyMs }: { generation?: string | number; body?: object; everyMs?: number },
): Loaded<Value> {
  const [loaded, setLoaded] = useState<Loaded<Value>>({});
  useEffect(() => {
    if (path === undefined) return setLoaded({});
    const controller = new AbortController();
    const { signal } = controller;
    let timer: number | undefined;
    let lastMs = 0;
    const load = async (): Promise<void> => {
      const startedAt = performance.now();
      const next = await ask<Value>(path, body, signal).then(
        (value) => ({ value, error: undefined }),
        (thrown) => ({ error: ServerError.from(thrown) }),
      );
      if (signal.aborted) return;
      setLoaded((last) => ({ ...last, ...next }));
      if (everyMs === undefined) return;
      const ms = performance.now() - startedAt;
      const pauseMs = Math.min(LONGEST_PAUSE_MS, Math.min(ms, lastMs) / MOST_TIME_SHARE);
      lastMs = ms;
      timer = setTimeout(loadOnceVisible, Math.max(everyMs, pauseMs));
    };
    const loadOnceVisible = (): void => {
      if (document.hidden) document.addEventListener("visibilitychange", loadOnceVisible, { once: true, signal });
      else void load();
    };
    void load();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [path, generation, body, everyMs]);
  return loaded;
}

export interface Task {
  readonly busy: boolean;
  readonly error: ServerError | undefined;
  run(work: () => Promise<void>): void;
}

/** Tracks the work that a button starts. */
export function useTask(): Task {
  const [state, setState] = useState<Omit<Task, "run">>({ busy: false, error: undefined });
  const run = (work: () => Promise<void>): void => {
    if (state.busy) return;
    setState({ busy: true, error: undefined });
    work().then(
      () => setState({ busy: false, error: undefined }),
      (thrown) => setState({ busy: false, error: ServerError.from(thrown) }),
    );
  };
  return { ...state, run };
}

/** The address after `#`, as in `try?client=shop`. */
export function useLocation(): { view: string; query: URLSearchParams } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [view = "", query] = hash.slice(1).split("?");
  return { view, query: new URLSearchParams(query) };
}

export function linkToMethod(client: string, path: string): string {
  return `#try?${new URLSearchParams({ client, path })}`;
}
