import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Change, Draft, Overview, Review, RouteRow } from "../../api.ts";
import { useTask } from "../hooks.ts";
import { CodeField, Field, Form, Segments, Select } from "../parts/fields.tsx";
import { Icon } from "../parts/icon.tsx";
import { Notice } from "../parts/states.tsx";
import { ask } from "../server.ts";
import { RouteFields } from "./form.tsx";
import { changesNothing, ReviewOf } from "./review.tsx";

const MODES = ["Form", "YAML"] as const;
const WORDS = {
  create: { title: "New route", apply: "Add the route", done: "The route is added" },
  edit: { title: "Edit route", apply: "Save the change", done: "The change is saved" },
  delete: { title: "Delete route", apply: "Delete the route", done: "The route is deleted" },
} as const;

export interface EditorJob {
  readonly action: keyof typeof WORDS;
  readonly route?: RouteRow;
}

interface EditorProps {
  readonly job: EditorJob;
  readonly overview: Overview;
  /** Called when the editor closes, with what to tell the user if anything was written. */
  onClose(outcome?: string): void;
}

export function RouteEditor({ job: { action, route }, overview: { clients, sources }, onClose }: EditorProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const [yaml, setYaml] = useState(
    route?.yaml ?? `- method: /new/\n  target_service:\n    - service: ${plain(clients[0] ?? "")}\n`,
  );
  // While it is set, its form is what the user edits, and `yaml` is behind.
  const [draft, setDraft] = useState<Draft>();
  const [source, setSource] = useState(route?.origin?.source ?? sources.at(-1)?.source ?? "");
  const [proposal, setProposal] = useState<{ change: Change; review: Review }>();
  const { busy, error, run } = useTask();
  const words = WORDS[action];
  const isDeletion = action === "delete";

  const currentYaml = async (): Promise<string> => (draft ? (await ask<Draft>("draft", draft)).yaml : yaml);
  const switchTo = async (mode: (typeof MODES)[number]): Promise<void> => {
    const text = await currentYaml();
    setYaml(text);
    setDraft(mode === "Form" ? await ask<Draft>("draft", { yaml: text }) : undefined);
  };
  const review = async (): Promise<void> => {
    const origin = route?.origin ?? sources.find((each) => each.source === source);
    const change = { source, version: "", ...origin, yaml: isDeletion ? undefined : await currentYaml() };
    setProposal({ change, review: await ask<Review>("review", change) });
  };
  const apply = async (change: Change): Promise<void> => {
    await ask("apply", change);
    dialog.current?.close(`${words.done}, and the gateway has reloaded.`);
  };
  const canApply = proposal !== undefined && proposal.review.errors.length === 0 && !changesNothing(proposal.review);
  const submit = (): void => {
    if (proposal === undefined) run(review);
    else if (canApply) run(() => apply(proposal.change));
  };

  useLayoutEffect(() => {
    dialog.current?.showModal();
    run(isDeletion ? review : () => switchTo("Form"));
  }, []);
  // Each step replaces the element that had the focus.
  useEffect(() => {
    dialog.current?.querySelector<HTMLElement>(proposal ? "footer button" : "input, textarea")?.focus();
  }, [proposal, draft === undefined]);

  return (
    <dialog
      ref={dialog}
      aria-label={words.title}
      onClose={({ currentTarget }) => onClose(currentTarget.returnValue || undefined)}
    >
      <Form onSubmit={submit}>
        <header class="bar card-head">
          <h2 class="grows">{words.title}</h2>
          {!proposal && !isDeletion && (
            <Segments
              label="Edit as"
              names={MODES}
              value={draft ? "Form" : "YAML"}
              onValue={(mode) => run(() => switchTo(mode))}
            />
          )}
          <button type="button" class="quiet square" aria-label="Close" onClick={() => dialog.current?.close()}>
            <Icon name="close" />
          </button>
        </header>
        <div class="padded stack scrolls">
          {proposal ? (
            <ReviewOf review={proposal.review} source={source} />
          ) : draft ? (
            <RouteFields {...draft} clients={clients} onForm={(form) => setDraft({ ...draft, form })} />
          ) : (
            !isDeletion && <CodeField label="Route" rows={12} value={yaml} onValue={setYaml} hint={hintFor(yaml)} />
          )}
          {!proposal && action === "create" && sources.length > 1 && (
            <Field label="Add it to">
              <Select
                label="Add it to"
                options={sources.map((each) => each.source)}
                value={source}
                onValue={setSource}
              />
            </Field>
          )}
        </div>
        {error && (
          <Notice tone="bad">
            {error.message}{" "}
            {error.status === 409 &&
              (route ? "Close this, and open the route again." : "Go back, and review it again.")}
          </Notice>
        )}
        <footer class="bar card-foot">
          <span class="hint grows">
            {busy ? "Working…" : !proposal && "Nothing is written before you have seen the diff."}
          </span>
          <button
            type="button"
            onClick={() =>
              proposal && !isDeletion ? run(async () => setProposal(undefined)) : dialog.current?.close()
            }
          >
            {proposal && !isDeletion ? "Back" : "Cancel"}
          </button>
          <button
            type="submit"
            class={isDeletion ? "primary danger" : "primary"}
            disabled={proposal ? !canApply : isDeletion}
          >
            {proposal || isDeletion ? words.apply : "Review"}
          </button>
        </footer>
      </Form>
    </dialog>
  );
}

function hintFor(yaml: string): string | undefined {
  return yaml.includes("<hidden-")
    ? "Each <hidden-N> may be a credential. Left as it is, it keeps its value."
    : undefined;
}

/** Writes text as a YAML scalar. */
function plain(text: string): string {
  return /^[\w$][\w.${}-]*$/.test(text) ? text : JSON.stringify(text);
}
