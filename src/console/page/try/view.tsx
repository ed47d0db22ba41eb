import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { MethodDetail, MethodSummary, Overview } from "../../api.ts";
import { useAnswer } from "../hooks.ts";
import { Empty } from "../parts/states.tsx";
import { Protocol } from "../routes/cells.tsx";
import { type Choice, choiceOf, KIND_NAMES, MethodList } from "./method-list.tsx";
import { Request, type TryItSettings } from "./request.tsx";

export function TryView({
  overview: { generation, listeners },
  query,
}: {
  overview: Overview;
  query: URLSearchParams;
}): VNode {
  const { value: methods } = useAnswer<MethodSummary[]>("methods", { generation });
  // Remembered while another view has the address.
  const chosen = useRef<Choice | undefined>(undefined);
  if (query.has("path")) chosen.current = { client: query.get("client") ?? "", path: query.get("path") ?? "" };
  const choice = chosen.current ?? (methods?.[0] ? choiceOf(methods[0]) : { client: "", path: "" });
  const path = choice.path === "" ? undefined : `method?${new URLSearchParams({ ...choice })}`;
  const { value: method, error } = useAnswer<MethodDetail>(path, { generation });
  const [settings, setSettings] = useState<TryItSettings>({ listener: undefined, headers: "" });

  if (listeners.length === 0) {
    return (
      <div class="card">
        <Empty icon="alert" title="No listener speaks HTTP">
          The console calls the gateway as an HTTP caller would. Add a listener with <code>protocol: http</code>.
        </Empty>
      </div>
    );
  }
  return (
    <div class="try">
      <MethodList methods={methods ?? []} choice={choice} />
      {error?.status === 404 ? (
        <div class="card">
          <Empty icon="search" title={error.message}>
            Choose another from the list.
          </Empty>
        </div>
      ) : (
        methods &&
        (method || !path) && (
          <div class="stack">
            {method ? <About {...method} /> : <AboutAny />}
            <Request
              key={method && JSON.stringify(choiceOf(method))}
              method={method}
              listeners={listeners}
              settings={settings}
              onSettings={setSettings}
            />
          </div>
        )
      )}
    </div>
  );
}

function About({ client, protocol, service, name, kind, comment, input, output, aliases, rest }: MethodDetail): VNode {
  const facts = [
    ["Request", input],
    ["Reply", output],
    ...aliases.map((alias) => ["Alias", alias]),
    ...rest.map((rule) => ["REST", rule]),
  ];
  return (
    <header class="about">
      <div class="bar">
        <h1>{name}</h1>
        <span class="chip">{KIND_NAMES[kind]}</span>
        <span class="faint">
          {service} on {client}
        </span>
        <Protocol name={protocol} />
      </div>
      {comment && <p class="comment">{comment}</p>}
      <span class="facts">
        {facts.map(([label, text], index) => (
          <span key={index}>
            {label} <code>{text}</code>
          </span>
        ))}
      </span>
    </header>
  );
}

function AboutAny(): VNode {
  return (
    <header class="about">
      <h1>Any request</h1>
      <p class="comment">For routes to HTTP backends, and for methods that have no schema here.</p>
    </header>
  );
}
