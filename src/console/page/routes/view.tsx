import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Overview, RoutePage } from "../../api.ts";
import { counted, whole } from "../format.ts";
import { useAnswer } from "../hooks.ts";
import { Search, Segments } from "../parts/fields.tsx";
import { Icon } from "../parts/icon.tsx";
import { Empty, Notice } from "../parts/states.tsx";
import { type EditorJob, RouteEditor } from "./editor.tsx";
import { Explain } from "./explain.tsx";
import { RouteTable, RouteTexts } from "./table.tsx";

const PAGE_SIZE = 50;
const LAYOUTS = ["Table", "YAML"] as const;
const TOAST_MS = 5000;

export function RoutesView({ overview, onChanged }: { overview: Overview; onChanged(): void }): VNode {
  const [{ search, offset }, setQuery] = useState({ search: "", offset: 0 });
  const [layout, setLayout] = useState<(typeof LAYOUTS)[number]>("Table");
  const [job, setJob] = useState<EditorJob>();
  const [done, setDone] = useState<string>();
  const { generation, mayEdit, sources } = overview;
  const parameters = new URLSearchParams({ search, offset: String(offset), limit: String(PAGE_SIZE) });
  const { value: page, error } = useAnswer<RoutePage>(`routes?${parameters}`, { generation });
  useEffect(() => {
    const timer = setTimeout(() => setDone(undefined), TOAST_MS);
    return () => clearTimeout(timer);
  }, [done]);
  // The last page can be emptied by a reload.
  useEffect(() => {
    if (page?.rows.length === 0 && offset > 0) setQuery({ search, offset: 0 });
  }, [page]);

  return (
    <div class="stack">
      <Explain generation={generation} />
      <section class="card">
        <div class="bar card-head">
          <h2>Routes</h2>
          <span class="chip">{whole(overview.routes)}</span>
          <Search
            label="Search paths, targets, plugins"
            value={search}
            onValue={(search) => setQuery({ search, offset: 0 })}
          />
          <Segments label="Layout" names={LAYOUTS} value={layout} onValue={setLayout} />
          {mayEdit && sources.length > 0 && (
            <button type="button" class="primary" onClick={() => setJob({ action: "create" })}>
              <Icon name="plus" />
              New route
            </button>
          )}
        </div>
        {error && error.status !== 0 && <Notice tone="bad">{error.message}</Notice>}
        {page === undefined ? (
          <Empty icon="routes" title="Reading the routes…" />
        ) : page.found === 0 ? (
          <NoRoutes searched={overview.routes > 0} />
        ) : (
          <>
            {layout === "YAML" ? (
              <RouteTexts rows={page.rows} />
            ) : (
              <RouteTable
                rows={page.rows}
                onEdit={mayEdit ? (route, action) => setJob({ action, route }) : undefined}
              />
            )}
            <Pager offset={offset} found={page.found} onOffset={(offset) => setQuery({ search, offset })} />
          </>
        )}
      </section>
      {job && (
        <RouteEditor
          job={job}
          overview={overview}
          onClose={(outcome) => {
            setJob(undefined);
            setDone(outcome);
            onChanged();
          }}
        />
      )}
      <div class="toast">{done && <Notice tone="good">{done}</Notice>}</div>
    </div>
  );
}

function NoRoutes({ searched }: { searched: boolean }): VNode {
  return searched ? (
    <Empty icon="search" title="No route has all these words">
      To see which route a request would take, explain it above.
    </Empty>
  ) : (
    <Empty icon="routes" title="There are no routes yet">
      They appear once a backend has told its methods by reflection.
    </Empty>
  );
}

function Pager({ offset, found, onOffset }: { offset: number; found: number; onOffset(offset: number): void }): VNode {
  const end = Math.min(found, offset + PAGE_SIZE);
  return (
    <div class="bar card-foot">
      <span class="hint grows" role="status">
        {found > PAGE_SIZE && `${whole(offset + 1)}–${whole(end)} of `}
        {counted(found, "route")}
      </span>
      {found > PAGE_SIZE && (
        <>
          <button type="button" disabled={offset === 0} onClick={() => onOffset(offset - PAGE_SIZE)}>
            Previous
          </button>
          <button type="button" disabled={end === found} onClick={() => onOffset(end)}>
            Next
          </button>
        </>
      )}
    </div>
  );
}
