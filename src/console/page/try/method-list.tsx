import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { MethodKind, MethodSummary } from "../../api.ts";
import { whole } from "../format.ts";
import { linkToMethod } from "../hooks.ts";
import { Search } from "../parts/fields.tsx";
import { Protocol } from "../routes/cells.tsx";

const MOST_SHOWN = 300;

export const KIND_NAMES: Readonly<Record<MethodKind, string>> = {
  unary: "unary",
  server_streaming: "server stream",
  client_streaming: "client stream",
  bidi_streaming: "two-way stream",
};

/** What the user has picked to call: a method, or with no `path` a request of their own making. */
export interface Choice {
  readonly client: string;
  readonly path: string;
}

export function choiceOf({ client, service, name }: MethodSummary): Choice {
  return { client, path: `/${service}/${name}` };
}

export function MethodList({ methods, choice }: { methods: readonly MethodSummary[]; choice: Choice }): VNode {
  const [search, setSearch] = useState("");
  const words = search.toLowerCase().split(/\s+/);
  const found = methods.filter(({ client, service, name }) =>
    words.every((word) => `${client} /${service}/${name}`.toLowerCase().includes(word)),
  );
  const link = ({ client, path }: Choice, ...content: (VNode | string | false)[]): VNode => (
    <a href={linkToMethod(client, path)} aria-current={client === choice.client && path === choice.path}>
      {content}
    </a>
  );
  return (
    <nav class="card methods" aria-label="Methods">
      <Search label="Search methods" value={search} onValue={setSearch} />
      <div class="scrolls">
        {link({ client: "", path: "" }, "Any request")}
        {found.slice(0, MOST_SHOWN).flatMap((method, index) => {
          const { client, protocol, service, name, kind } = method;
          const previous = found[index - 1];
          const isNewClient = previous?.client !== client;
          return [
            isNewClient && (
              <h3>
                {client} <Protocol name={protocol} />
              </h3>
            ),
            (isNewClient || previous?.service !== service) && <h4 title={service}>{service}</h4>,
            link(choiceOf(method), name, kind !== "unary" && <span class="hint">{KIND_NAMES[kind]}</span>),
          ];
        })}
        {found.length > MOST_SHOWN && (
          <p class="hint">And {whole(found.length - MOST_SHOWN)} more; search to find them.</p>
        )}
        {found.length === 0 && (
          <p class="hint">
            {methods.length > 0
              ? "No method has all these words."
              : "No client in use has a schema. Give one a proto key, and its methods appear here."}
          </p>
        )}
      </div>
    </nav>
  );
}
