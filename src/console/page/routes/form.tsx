import type { VNode } from "preact";
import type { RouteForm, TargetForm } from "../../api.ts";
import { TextField, TextInput } from "../parts/fields.tsx";
import { Icon } from "../parts/icon.tsx";

type RouteFormKey = Exclude<keyof RouteForm, "targets">;

interface FormProps {
  readonly form: RouteForm;
  readonly otherKeys: readonly string[];
  readonly clients: readonly string[];
  onForm(form: RouteForm): void;
}

export function RouteFields({ form, otherKeys, clients, onForm }: FormProps): VNode {
  const hasMatch = otherKeys.includes("match");
  const text = (key: RouteFormKey, label: string, placeholder: string, hint?: string): VNode => (
    <TextField
      label={label}
      placeholder={placeholder}
      hint={hint}
      value={form[key]}
      onValue={(value) => onForm({ ...form, [key]: value })}
    />
  );
  // `usual` is what holds if the key is left out.
  const flag = (key: RouteFormKey, label: string, usual: boolean): VNode => (
    <label class="check">
      <input
        type="checkbox"
        checked={form[key] === "" ? usual : /^(true|yes|y|on)$/i.test(form[key])}
        onChange={({ currentTarget: { checked } }) =>
          onForm({ ...form, [key]: checked === usual ? "" : String(checked) })
        }
      />
      {label}
      {form[key].includes("${") && <code>{form[key]}</code>}
    </label>
  );
  return (
    <div class="stack">
      {!hasMatch && (
        <div>
          {text("method", "Path", "/shop/", "One that ends in / is a prefix, and {name} stands for a segment.")}
          {flag("is_regexp", "It is a regular expression", false)}
        </div>
      )}
      <div class="columns">
        {text("http_method", "Verbs", "all, or as in GET, POST")}
        {text("host", "Hosts", "all, or as in api.example.com")}
      </div>
      <Targets targets={form.targets} clients={clients} onTargets={(targets) => onForm({ ...form, targets })} />
      <div>
        {text("rewrite", "Rewrite to", "keep the path")}
        {flag("strip_path", "Strip the part that matched", hasMatch)}
      </div>
      <div class="columns">
        {text("id", "Id", "none", "Names the route in logs and charts.")}
        {text("hash_key", "Hash key", "none", "A parameter that pins a caller to a target.")}
      </div>
      <p class="hint">
        {otherKeys.length > 0
          ? `These keys stay as they are, and can be edited as YAML: ${otherKeys.join(", ")}.`
          : "Rules, plugins and all other keys can be added as YAML."}
      </p>
    </div>
  );
}

function Targets(props: {
  targets: readonly TargetForm[];
  clients: readonly string[];
  onTargets(targets: TargetForm[]): void;
}): VNode {
  const { targets, clients, onTargets } = props;
  const add = (): void =>
    onTargets([...targets, { service: "", weight: "" }].map((each) => ({ ...each, weight: each.weight || "1" })));
  return (
    <fieldset class="targets">
      <legend class="label">Targets and their weights</legend>
      {targets.map((target, index) => {
        const change = (keys: Partial<TargetForm>): void => onTargets(targets.with(index, { ...target, ...keys }));
        return (
          <div key={index} class="bar">
            <TextInput
              label={`Target ${index + 1}`}
              placeholder="a client's name"
              list="clients"
              value={target.service}
              onValue={(service) => change({ service })}
            />
            <TextInput
              label={`Weight ${index + 1}`}
              placeholder="weight"
              value={target.weight}
              onValue={(weight) => change({ weight })}
            />
            <button
              type="button"
              class="quiet square"
              aria-label={`Remove target ${index + 1}`}
              disabled={targets.length === 1}
              onClick={() => onTargets(targets.toSpliced(index, 1))}
            >
              <Icon name="close" />
            </button>
          </div>
        );
      })}
      <datalist id="clients">
        {clients.map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <button type="button" class="quiet" onClick={add}>
        <Icon name="plus" />
        Add a target
      </button>
    </fieldset>
  );
}
